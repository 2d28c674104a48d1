"""`IBOLAllocation-v0`."""

from typing import Any, ClassVar

from ..arrivals.setting import Arrivals
from ..core.env import IBOLEnv
from ..core.scenario import Scenario
from ..core.vector import IBOLVectorEnv
from ..reading.names import Axis
from ..reading.scenario import SCENARIO_SETTINGS, Inventory
from ..reading.words import RESOURCE, SEGMENT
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
        "outcomes": "'bundles', 'adwords', a table, or outcomes[context][action] = [(probability, [resources]), ...].",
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
        order: str = "given",
        **shared: Any,
    ) -> None:
        contexts, resources = Axis("context", SEGMENT), Axis("resource", RESOURCE)
        table = OutcomeTable(outcomes, n_resources, contexts, resources)
        customers = Arrivals(arrivals, horizon, segmented=True, order=order, axis=contexts)
        inventory = Inventory(capacity, rewards, resources).sized(table.marginals.shape[2], customers, table.rewards)
        problem = AllocationProblem(*inventory, uses=table.marginals > 0)
        customers.place()
        problem.named(resources.names_if_any, contexts.names_if_any)
        super().__init__(Scenario(problem, customers, table, reveal_horizon), **shared)


class AllocationVectorEnv(IBOLVectorEnv):
    single = AllocationEnv
