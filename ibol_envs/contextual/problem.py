"""The public half of a market whose customers have features."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ..core import checks
from ..core.contexts import Features
from ..core.lp import FluidLP, Optimum
from ..core.problem import Problem, capacities_of, numbered
from ..core.stock import Stock
from ..kernels.arrays import Floats, Ints, Singles, Words
from ..reading.features import Coding
from .lp import solve_rows
from .regressions import new_fit, new_regressions
from .rules import Budget, ContextualRules
from .view import RidgeView

MAX_PRODUCTS = 256
CHARGES = ("sale", "offer")


class ContextualProblem(Problem):
    """Customers who are `n_features` real numbers each. Build one to run an agent without an environment.

    Args:
        capacities: Units of each product. `math.inf` is stored as 10¹², the largest capacity.
        charge: "sale" if a sale uses a unit, and "offer" if an offer does, even when it is refused.

    Attributes:
        feature_names: What each feature is called.
        coding: How a user's table became features, if there was one.
    """

    name = "contextual"
    has_features = True
    sells_one_at_a_time = True
    context_kind: Features
    coding: Coding | None = None

    def __init__(
        self,
        capacities: Any,
        rewards: Any = 1.0,
        n_features: int = 1,
        horizon: int | None = None,
        charge: str = "sale",
    ) -> None:
        capacities = capacities_of(finite_stock("capacities", capacities))
        n = checks.whole("n_resources", len(capacities), 1, MAX_PRODUCTS)
        self.n_features = checks.whole("n_features", n_features, 0, checks.MAX_FEATURES)
        self.charge = checks.one_of("charge", charge, CHARGES)
        rules = ContextualRules(n, np.zeros(n * (charge == "offer")))
        super().__init__(
            rules, Features(self.n_features, n), spaces.Discrete(n + 1), (n,), capacities, rewards, horizon
        )

    @property
    def feature_names(self) -> list[str]:
        return self.coding.names if self.coding else numbered("feature", self.n_features)

    @property
    def rules(self) -> ContextualRules:
        return ContextualRules(self.n_resources, np.array(self.rewards if self.charge == "offer" else np.zeros(0)))

    @property
    def view(self) -> Any:
        """It is made afresh, so that threads never share its working arrays."""
        return RidgeView(*self.layout.offsets(), new_regressions(self.n_resources, self.n_features))

    @property
    def outside_theorem(self) -> str | None:
        return "an offer uses stock even if it is refused" if self.charge == "offer" else super().outside_theorem

    def new_fit(self) -> Floats:
        return new_fit(self.n_resources, np.ones(1 + self.n_features))

    def new_stock(self) -> Stock:
        stock = super().new_stock()
        return Budget(*stock) if self.charge == "offer" else stock

    def read_customer(self, context: Any) -> Any:
        """If the problem comes from a table, a dict or a Series is taken for a row of it, and is coded as it was.

        A list or an array must be coded already.
        """
        if self.coding and (isinstance(context, Mapping) or hasattr(context, "iloc")):
            return self.coding.code_row(context)
        return context

    def _observe(self, context: Any, remaining: Any) -> dict[str, Singles]:
        return super()._observe(context, finite_stock("remaining", remaining))

    def describe(self, encoded: Ints) -> str:
        return "pass" if encoded[0] == self.n_resources else self.resource_names[encoded[0]]

    def describe_context(self, context: Words) -> str:
        kind = self.context_kind
        return self.coding.describe(kind.unpack(context)) if self.coding else kind.describe(context)

    def fluid_lp(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> FluidLP:
        lp = super().fluid_lp(contexts, counts, parameters, capacities)
        return _BudgetLP(*lp) if self.charge == "offer" else lp

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Optimum:
        chances = self.context_kind.chances_of(contexts)
        if len(parameters) == self.n_resources:  # One guess stands for every customer.
            chances, counts = parameters[None], counts.sum(keepdims=True)
        return solve_rows(chances, counts, self.rewards, capacities, self.charge == "offer")


def finite_stock(name: str, units: Any) -> Floats:
    """Amounts of stock, with the largest capacity in place of `inf`."""
    values = checks.array(name, units, 0, np.inf)
    return np.where(values == np.inf, checks.MAX_CAPACITY, values)


class _BudgetLP(FluidLP):
    __slots__ = ()

    def demand(self) -> Floats:
        chances = np.empty((len(self.contexts), len(self.rewards)))
        self.gains(self.rewards, chances)
        return self.per_resource(self.counts @ (chances > 0))

    def bound(self, bid_prices: Floats) -> float:
        """Written out, since a reward less a far smaller price would round that price away."""
        n, best = len(self.rewards), np.zeros(len(self.counts))
        chances = self.parameters if len(self.parameters) == n else Features(0, n).chances_of(self.contexts)
        for product in range(n):
            np.maximum(best, chances[..., product] * self.rewards[product] - bid_prices[product], out=best)
        return float(self.capacities @ bid_prices + self.counts @ best)
