"""`IBOLMatching-v0`."""

from typing import Any, ClassVar

from numpy.random import Generator

from ..arrivals.found import replays_found
from ..arrivals.setting import Arrivals
from ..core import checks
from ..core.env import IBOLEnv
from ..core.scenario import Scenario
from ..core.vector import IBOLVectorEnv
from ..kernels.arrays import Floats
from ..kernels.generators import side_by_side
from ..reading.names import Axis
from ..reading.scenario import SCENARIO_SETTINGS, Inventory, Probabilities
from ..reading.words import ARM, RESOURCE
from .problem import MatchingProblem


@side_by_side
def _uniform_arms(rng: Generator, shape: tuple[int, int]) -> Floats:
    return rng.uniform(0.2, 0.5, shape)


class MatchingEnv(IBOLEnv):
    """Ads or crowd-sourcing: offer one arm of a resource to a customer who accepts only some resources.

    ## Description
    Application 1 of the paper. Arm k of resource i succeeds with a hidden probability, if the customer accepts i.

    ## Action Space
    `Discrete(n_resources * n_arms + 1)`: `i * n_arms + k` offers arm k of resource i, and the last action passes.

    ## Observation Space
    `context` is 1 for each resource that the customer accepts. `estimates` and `uncertainty` have an entry per arm.

    ## Rewards
    The resource's reward for a success while it is in stock.

    ## Episode End
    The last customer terminates the episode. Nothing truncates it.

    ## Arguments
    See `settings`, or `ibol list`.
    """

    settings: ClassVar = {
        "n_resources": "Number of resources (5, unless a table sets it).",
        "n_arms": "Ways to offer each resource (5, unless probabilities set it).",
        "probabilities": "A number, a (resources, arms) table or a function. By default uniform on [0.2, 0.5], "
        "redrawn each episode.",
        **SCENARIO_SETTINGS,
    }

    @replays_found
    def __init__(
        self,
        n_resources: int | None = None,
        n_arms: int | None = None,
        horizon: Any = None,
        capacity: Any = None,
        rewards: Any = 1.0,
        probabilities: Any = None,
        arrivals: Any = "iid",
        reveal_horizon: bool = False,
        order: str = "given",
        **shared: Any,
    ) -> None:
        resources, ways = Axis("resource", RESOURCE), Axis("arm", ARM)
        customers = Arrivals(arrivals, horizon, segmented=False, order=order, axis=resources)
        truth = Probabilities(probabilities, _uniform_arms, resources, ways)
        truth.join(resources, ways)
        inventory = Inventory(capacity, rewards, resources)
        size = truth.implied(0) or (n_resources and checks.whole("n_resources", n_resources, 1, checks.MAX_RESOURCES))
        implied = {"arrivals": customers.place(size), "probabilities": truth.implied(0), **resources.implied}
        n = checks.size("n_resources", n_resources, 5, checks.MAX_RESOURCES, implied)
        arms = checks.size("n_arms", n_arms, 5, checks.MAX_OPTIONS, {"probabilities": truth.implied(1)})
        problem = MatchingProblem(*inventory.sized(n, customers), arms).named(resources.names_if_any)
        problem.arm_names = ways.names_if_any or ()
        truth.fit((n, arms))
        super().__init__(Scenario(problem, customers, truth, reveal_horizon), **shared)


class MatchingVectorEnv(IBOLVectorEnv):
    single = MatchingEnv
