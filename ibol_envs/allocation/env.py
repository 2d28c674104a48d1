"""`IBOLAllocation-v0`."""

from typing import Any, ClassVar

from ..arrivals.setting import Arrivals
from ..core.env import IBOLEnv
from ..core.scenario import Scenario
from ..core.vector import IBOLVectorEnv
from ..reading.scenario import SCENARIO_SETTINGS, read_inventory
from .outcomes import OutcomeTable
from .problem import AllocationProblem


class AllocationEnv(IBOLEnv):
    """The paper's general model: one action may use several resources, with correlated outcomes.

    ## Description
    Each context and action has a hidden distribution over the sets of resources used. The default sells travel bundles.

    ## Action Space
    `Discrete(actions + 1)`, and the last action passes.

    ## Observation Space
    `context` is one-hot. `estimates` and `uncertainty` have an entry per context, action and resource.

    ## Rewards
    The sum of the rewards of the resources used that are in stock. A bundle keeps earning after a part sells out.

    ## Episode End
    The last customer terminates the episode. Nothing truncates it.

    ## Arguments
    See `settings`, or `ibol list`.
    """

    settings: ClassVar = {
        "outcomes": "'bundles', 'adwords', a file, or outcomes[context][action] = [(probability, [resources]), ...].",
        "n_resources": "Number of resources. By default the outcomes set it.",
        **SCENARIO_SETTINGS,
        "rewards": SCENARIO_SETTINGS["rewards"] + " By default the example's, or 1.",
    }

    def __init__(
        self,
        outcomes: Any = "bundles",
        n_resources: int | None = None,
        horizon: Any = None,
        capacity: Any = None,
        rewards: Any = None,
        arrivals: Any = "iid",
        reveal_horizon: bool = False,
        **shared: Any,
    ) -> None:
        table, customers = OutcomeTable(outcomes, n_resources), Arrivals(arrivals, horizon, segmented=True)
        prices = table.rewards if rewards is None else rewards
        inventory = read_inventory(capacity, prices, table.marginals.shape[2], customers)
        problem = AllocationProblem(*inventory, uses=table.marginals > 0)
        super().__init__(Scenario(problem, customers, table, reveal_horizon), **shared)


class AllocationVectorEnv(IBOLVectorEnv):
    single = AllocationEnv
