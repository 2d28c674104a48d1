"""What the learned potential and the learned indices share: finding their weights for a problem."""

from typing import Any, ClassVar

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Floats
from ibol_envs.reading.files import FilePath

from ..potentials.base import known_horizon
from ..potentials.curves import checked_ladder, is_network_with_ladder
from .policy_file import PolicyFile, as_policy, shipped_policy
from .small_network import Shape

CMA = "cma"


class LearnedPart:
    """Attributes:
    policies: The weights to choose from, by the model that they were trained on and whether that had the ladder.
    """

    role: ClassVar[str]
    """The name of its array in a policy file."""
    shape: ClassVar[Shape]
    shipped: ClassVar[tuple[str, ...]] = ("matching", "recommendation", "hotel", "network", "network-v1")

    def __init__(
        self, path: PolicyFile | FilePath | None = None, trained: bool = True, ladder: bool | None = None
    ) -> None:
        policies = [shipped_policy(f"cma-{name}") for name in self.shipped] if path is None else [as_policy(path)]
        if (algo := policies[0].header.get("algo")) != CMA:
            raise ValueError(f"this policy comes from --algo {algo}, not {CMA}. Play it with ppo:path=FILE")
        arrays = [policy.arrays.get(self.role) for policy in policies]
        if any(array is None or array.shape != self.shape.zeros().shape for array in arrays):
            raise ValueError(f"the policy file's arrays do not fit the learned {self.role}. Train it again")
        self.policies = {(str(one.header.get("family")), bool(one.header.get("ladder"))): one for one in policies}
        self.trained, self.ladder = checks.flag("trained", trained), checked_ladder(ladder)
        if path is not None and policies[0].header.get("family") == "network":
            ((_, own),) = self.policies
            if self.ladder not in (None, own):
                raise ValueError(f"this policy was trained with ladder={str(own).lower()}. Leave ladder unset")
            self.ladder = own

    def on_ladder(self, problem: Any) -> bool:
        return is_network_with_ladder(problem, self.ladder)

    def weights_for(self, problem: Problem) -> tuple[Floats, int]:
        """The weights, and the horizon if they were trained to use it, or else 0."""
        if not self.trained:
            return self.shape.zeros(), 0
        blind = self.policies.get(("recommendation", False)) if problem.has_features else None  # As if of one segment.
        if (policy := self.policies.get((problem.name, self.on_ladder(problem)), blind)) is None:
            families = ", ".join(dict.fromkeys(family for family, _ in self.policies))
            raise ValueError(
                f"this policy was trained on {families}, and cannot play {problem.name}. "
                "Train one with `ibol train ENV --algo cma`, and use ibol-learned:path=FILE"
            )
        timed = policy.header.get("timed")
        return policy.arrays[self.role], known_horizon(problem, "a policy trained with reveal_horizon") if timed else 0
