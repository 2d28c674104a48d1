"""What the learned potential and the learned index share: finding their weights for a problem."""

from typing import ClassVar

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Floats
from ibol_envs.reading.files import FilePath

from ..potentials.base import known_horizon
from .policy_file import PolicyFile, as_policy, shipped_policy
from .small_network import Shape

CMA = "cma"
FAMILIES = ("matching", "recommendation", "hotel", "network")


class LearnedPart:
    role: ClassVar[str]
    """The name of its array in a policy file."""
    shape: ClassVar[Shape]

    def __init__(self, path: PolicyFile | FilePath | None = None, trained: bool = True) -> None:
        policies = [shipped_policy(f"cma-{family}") for family in FAMILIES] if path is None else [as_policy(path)]
        if (algo := policies[0].header.get("algo")) != CMA:
            raise ValueError(f"this policy comes from --algo {algo}, not {CMA}. Play it with ppo:path=FILE")
        arrays = [policy.arrays.get(self.role) for policy in policies]
        if any(array is None or array.shape != self.shape.zeros().shape for array in arrays):
            raise ValueError(f"the policy file's arrays do not fit the learned {self.role}. Train it again")
        self.policies = {str(policy.header.get("family")): policy for policy in policies}
        self.trained = checks.flag("trained", trained)

    def weights_for(self, problem: Problem) -> tuple[Floats, int]:
        """The weights, and the horizon if they were trained to use it, or else 0."""
        if not self.trained:
            return self.shape.zeros(), 0
        blind = self.policies.get("recommendation") if problem.has_features else None  # As if of one segment.
        if (policy := self.policies.get(problem.name, blind)) is None:
            raise ValueError(
                f"this policy was trained on {', '.join(self.policies)}, and cannot play {problem.name}. "
                "Train one with `ibol train ENV --algo cma`, and use ibol-learned:path=FILE"
            )
        timed = policy.header.get("timed")
        return policy.arrays[self.role], known_horizon(problem, "a policy trained with reveal_horizon") if timed else 0
