"""`IBOLContextual-v0`."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrivals.found import replays_found
from ..arrivals.setting import Arrivals
from ..core import checks
from ..core.env import IBOLEnv
from ..core.scenario import Customers, Scenario
from ..core.vector import IBOLVectorEnv
from ..kernels.arrays import Floats
from ..kernels.generators import Generators, side_by_side
from ..reading.customers import read_customers
from ..reading.names import Axis, key
from ..reading.notes import note
from ..reading.scenario import SCENARIO_SETTINGS, Inventory
from ..reading.words import RESOURCE
from .generated import Generated
from .groups import Groups
from .problem import MAX_PRODUCTS, ContextualProblem
from .tabled import InOrder, TableRows

USUAL_HORIZON = 2_000
_LEVEL = 0.55
"""The typical chance that a generated customer of broad tastes takes a product."""
GENERATED_SETTINGS = {
    "n_resources": "Number of products (5, unless a table sets it).",
    "n_features": "Number of features (8, unless a table sets it).",
    "n_groups": "Hidden groups of generated customers, which arrivals take for segments (5).",
    "nonlinear": "The share of generated markets whose truth is far from linear.",
    "charge": "'sale', or 'offer' if an offer uses its unit even when it is refused, as an e-mail or a coupon does.",
}


class ContextualEnv(IBOLEnv):
    """Offer one product to a customer who is a row of features: generated, or from your own table.

    ## Description
    Each customer has a hidden chance to take each product. Generated customers' chances follow from their features.

    ## Action Space
    `Discrete(n_resources + 1)`: the product to offer, and the last action passes.

    ## Observation Space
    `features` is the customer. `estimates` and `uncertainty` have an entry per product, for that customer, from a
    ridge regression on the answers so far.

    ## Rewards
    The product's reward for a purchase while it is in stock.

    ## Episode End
    The last customer terminates the episode. Nothing truncates it.

    ## Arguments
    See `settings`, or `ibol list`.
    """

    settings: ClassVar = {
        "customers": "A table with a row for each customer. Give label, outcomes or truth with it.",
        "label": "The column of classes. There is a product for each, and a customer takes that one alone.",
        "outcomes": "A column for each product, which holds a chance or a 0/1 result.",
        "truth": "A function from coded features (rows, d) to chances (rows, n).",
        "features": "The columns that agents see. By default, all the others.",
        **GENERATED_SETTINGS,
        "tastes": "The centres, offsets, weights and folds of generated customers. By default redrawn each episode.",
        **SCENARIO_SETTINGS,
        "horizon": "Number of customers, or [shortest, longest] (2,000, or a table's rows).",
        "capacity": SCENARIO_SETTINGS["capacity"] + " With customers, by default inf: no limit.",
        "rewards": SCENARIO_SETTINGS["rewards"] + " By default from 1 down to 0.6, or with customers 1.",
        "arrivals": "The groups' order: a name, an array, a table or a function. By default iid, or a table's own.",
    }

    @replays_found
    def __init__(
        self,
        customers: Any = None,
        label: Any = None,
        outcomes: Any = None,
        truth: Any = None,
        features: Any = None,
        n_resources: int | None = None,
        n_features: int | None = None,
        n_groups: int | None = None,
        nonlinear: float | None = None,
        tastes: Any = None,
        horizon: Any = None,
        capacity: Any = None,
        rewards: Any = None,
        charge: str = "sale",
        arrivals: Any = None,
        reveal_horizon: bool = False,
        order: str = "given",
        **shared: Any,
    ) -> None:
        of_table = {"label": label, "outcomes": outcomes, "truth": truth, "features": features}
        generating = {"n_groups": n_groups, "nonlinear": nonlinear, "tastes": tastes}
        market = _SharedSettings(
            n_resources, n_features, horizon, capacity, rewards, charge, arrivals, order, reveal_horizon
        )
        if customers is None:
            _refuse(of_table, "goes with a table. Give that as customers")
            super().__init__(market.generated(n_groups, nonlinear, tastes), **shared)
        else:
            _refuse(generating, "is for generated customers. Drop it, or drop customers")
            super().__init__(market.from_table(customers, of_table), **shared)


class ContextualVectorEnv(IBOLVectorEnv):
    single = ContextualEnv


def _refuse(settings: dict[str, Any], reason: str) -> None:
    for name, value in settings.items():
        if value is not None:
            raise ValueError(f"{name} {reason}")


@dataclass
class _SharedSettings:
    """The settings that generated customers and a table's share."""

    n_resources: Any
    n_features: Any
    horizon: Any
    capacity: Any
    rewards: Any
    charge: str
    arrivals: Any
    order: str
    reveal_horizon: bool

    def generated(self, n_groups: Any, nonlinear: Any, tastes: Any) -> Scenario:
        arrivals, products = self._arrivals(USUAL_HORIZON, ()), Axis("resource", RESOURCE)
        inventory = Inventory(self.capacity, self.rewards, products, unlimited=True)
        n = checks.size("n_resources", self.n_resources, 5, MAX_PRODUCTS, inventory.implied)
        d = checks.size("n_features", self.n_features, 8, checks.MAX_FEATURES, {})
        problem = ContextualProblem(*inventory.sized(n, arrivals, np.linspace(1.0, 0.6, n)), d, None, self.charge)
        population = Generated(problem.named(products.names_if_any), 5 if n_groups is None else n_groups)
        if tastes is None:
            note("tastes: not given, so drawn anew in each episode.")
            share = checks.number("nonlinear", 0 if nonlinear is None else nonlinear, 0, 1)
            draw = functools.partial(_drawn_tastes, population, problem.rewards, share)
        else:
            draw = functools.partial(_given_tastes, population.read(tastes))
        return self._scenario(problem, arrivals, draw, population)

    def from_table(self, customers: Any, columns: dict[str, Any]) -> Scenario:
        table = read_customers(customers, **columns)
        (rows, d), n = table.features.shape, table.chances.shape[1]
        products = Axis("resource", RESOURCE, table.products, table.named_by)
        products.listed = set(map(key, table.products))  # Customers want these, so none is taken for a total.
        if self.capacity is None:
            note("capacity: not given, so there is no limit.")
        inventory = Inventory(
            np.inf if self.capacity is None else self.capacity, self.rewards, products, unlimited=True
        )
        checks.size("n_resources", self.n_resources, n, MAX_PRODUCTS, {table.named_by: n, **inventory.implied})
        if self.n_features not in (None, d):
            raise ValueError(f"n_features is {self.n_features}, but the columns of customers make {d}. Drop n_features")
        problem = ContextualProblem(*inventory.sized(n, None, 1.0), d, None, self.charge).named(products.names_if_any)
        problem.coding, population = table.coding, TableRows(problem, table.features, table.chances)
        if self.arrivals is None:
            return self._scenario(problem, InOrder(population, self.order, self.horizon), population, population)
        arrivals = self._arrivals(rows, population.grouped(problem).type_names)
        return self._scenario(problem, arrivals, population, population)

    def _arrivals(self, usual_horizon: int, names: Sequence[str]) -> Arrivals:
        return Arrivals(
            "iid" if self.arrivals is None else self.arrivals,
            self.horizon,
            segmented=True,
            default_horizon=usual_horizon,
            segment_names=names,
            order=self.order,
        )

    def _scenario(self, problem: ContextualProblem, arrivals: Customers, draw: Any, groups: Groups) -> Scenario:
        sizes = {"horizon": arrivals.longest, "(n_features / 2 + n_resources)": problem.context_kind.n_words}
        checks.product_within(sizes, checks.MAX_WORDS)
        return Scenario(problem, arrivals, draw, self.reveal_horizon, groups.instance_type, population=groups)


@side_by_side
def _drawn_tastes(population: Generated, rewards: Floats, nonlinear: float, rng: Any) -> Floats:
    def take(*shape: int) -> Floats:
        return np.reshape(rng.uniform(0.0, 1.0, shape), (-1, *shape))

    tastes = population.draw_tastes(take, _LEVEL, rewards, nonlinear)
    return tastes if isinstance(rng, Generators) else tastes[0]


@side_by_side
def _given_tastes(tastes: Floats, rng: Any) -> Floats:
    return tastes
