"""What needs the `rl` extra: the SB3 vector environment, the shared policy, and training."""

from .core.extras import require_extra

require_extra("rl", "ibol_agents.rl")

from .learned.policy import SharedPolicy  # noqa: E402
from .learned.vec_env import SB3VecEnv  # noqa: E402
from .training.run import LearningCurve  # noqa: E402
from .training.training import train  # noqa: E402

__all__ = ["LearningCurve", "SB3VecEnv", "SharedPolicy", "train"]
