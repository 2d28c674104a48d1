"""A log, whether it was read from a table or kept by a live system."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..contextual.problem import CHARGES, ContextualProblem
from ..contextual.segments import BudgetedRecommendationProblem
from ..core import checks
from ..core.problem import Problem
from ..kernels.arrays import Array, Flags, Floats, Ints, Words
from ..reading.features import Cells
from ..recommendation.problem import RecommendationProblem
from .amounts import capacities_from, rewards_from

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """Who was offered what, with which chance, and what they took. `log[rows]` is a part, by a slice, mask or list.

    Attributes:
        problem: The model and the names. A table's has unlimited stock and rewards of 1, and a live system's has its
            latest capacities and prices.
        words, offers: The customers and the actions, as kernels hold them.
        taken: The product that each customer accepted, or -1.
        propensities: The chance that each logged action had. They are NaN if none were given.
        row_ids: Each row's label in its frame if that is a whole number, or else its position; or its decision's id.
        columns: The table's features before they were coded, or its segments.
        gaps: Only for a live system. Each row is a resource; -1 if it was sold out, or else an entry of `rewards`
            that uses it and was 0; and the first id and the end of the time for which that lasted.
        unanswered: The ids of a live system's decisions that were open, and so have no row.
    """

    problem: Problem
    words: Words
    offers: Ints
    taken: Ints
    propensities: Floats
    row_ids: Ints
    columns: tuple[Cells, ...] = ()
    gaps: Ints | None = None
    unanswered: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def contexts(self) -> Array:
        """Each row's coded features, segment number, or 0s and 1s for the resources that it accepts."""
        return self.problem.context_kind.unpack(self.words)

    @property
    def actions(self) -> Array:
        """As the problem's action space has them. A table's are positions in `problem.resource_names`."""
        return self.problem.decode_batch(self.offers)

    @property
    def outcomes(self) -> Flags:
        """Whether each customer accepted."""
        return self.taken >= 0

    def __len__(self) -> int:
        return len(self.taken)

    def __getitem__(self, rows: Any) -> Self:
        is_labelled = hasattr(rows, "iloc") and rows.ndim == 1 and rows.dtype == bool and rows.index.dtype.kind in "iu"
        if is_labelled and not np.array_equal(rows.index, self.row_ids):
            raise ValueError("the mask's index is not the log's. Give mask.loc[log.row_ids], or a plain array")
        if not isinstance(rows, slice) and (rows := np.asarray(rows)).ndim != 1:
            raise TypeError("take a part of a log by a slice, a mask or a list of rows. to_frame() has its columns")
        names = "words", "offers", "taken", "propensities", "row_ids"
        parts: dict[str, Any] = {name: np.ascontiguousarray(getattr(self, name)[rows]) for name in names}
        return replace(self, **parts, columns=tuple(c._replace(values=c.values[rows]) for c in self.columns))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return f"Log({len(self):,} rows, {self.problem.n_resources:,} resources, {self.outcomes.sum():,} accepted)"

    def to_frame(self) -> "pd.DataFrame":
        """The customer, the offer in words, the outcome and the propensity, with `row_ids` as the index."""
        import pandas as pd

        problem, contexts = self.problem, self.contexts
        if self.columns:
            customers = {cells.name: cells.as_read() for cells in self.columns}
        elif contexts.ndim == 1:
            customers = {problem.type_noun: np.array(problem.type_names, object)[contexts]}
        else:
            names = getattr(problem, "feature_names", None) or [f"accepts {name}" for name in problem.resource_names]
            customers = dict(zip(names, contexts.T, strict=False))
        own = {"action": self.offers_in_words(), "outcome": self.outcomes * 1, "propensity": self.propensities}
        return pd.concat([pd.DataFrame(customers, self.row_ids), pd.DataFrame(own, self.row_ids)], axis=1)

    def offers_in_words(self) -> Array:
        # Only in a network does an action's meaning depend on the customer.
        keys = self.offers if self.problem.sells_units else np.column_stack([self.offers, self.contexts])
        _, first, codes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        texts = [self.problem.describe_offer(self.words[row], self.offers[row]) for row in first]
        return np.array(texts, object)[codes.ravel()]

    def make_problem(
        self, capacity: Any = None, rewards: Any = None, charge: str | None = None, horizon: int | None = None
    ) -> Problem:
        """The log's products and customers, with your stock and rewards. What is not given stays as in `problem`.

        Args:
            capacity, rewards: A number, a list, a dict by name or a table. A capacity may be `math.inf`.
            charge: "sale" if a sale uses a unit, and "offer" if an offer does, even when it is refused.
            horizon: The number of customers, if agents are to know it.
        """
        problem = self.problem
        if charge is not None and checks.one_of("charge", charge, CHARGES) != problem.charge:
            problem = _charging(problem, charge)
        problem = problem.restocked(capacities_from(capacity, problem), rewards_from(rewards, problem))
        horizon = None if horizon is None else checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)
        return problem.with_horizon(horizon)


def _charging(problem: Problem, charge: str) -> Problem:
    other: Problem
    if isinstance(problem, ContextualProblem):
        other = ContextualProblem(problem.capacities, problem.rewards, problem.n_features, None, charge)
        other.coding = problem.coding
    elif isinstance(problem, RecommendationProblem):
        kind = BudgetedRecommendationProblem if charge == "offer" else RecommendationProblem
        other = kind(problem.capacities, problem.rewards, problem.n_segments)
    else:
        raise ValueError(f'charge must be "sale" for the {problem.name} problem, whose offers use no stock')
    return other.named(problem.resource_names, problem.type_names)
