"""What a guard can tell a seller who does not know the truth: a share of OPT that has been earned for sure."""

import math
from dataclasses import dataclass

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.model_check import is_built_in
from ibol_envs.core.simplex import solve_small
from ibol_envs.core.stock import Stock, units_of
from ibol_envs.kernels.arrays import Floats
from ibol_envs.kernels.compiled import kernel

from .customers import Customers
from .ledger import Ledger


@dataclass(frozen=True)
class Certificate:
    """Attributes:
    revenue: What the answers so far have earned.
    bound: An upper bound on the OPT of the customers so far.
    confidence: With at least this chance, `bound` holds at every moment of the episode. It is NaN for a user's model.
    followed: The share of those customers for whom the guard chose the advised offer.
    floor: The share of OPT that the guard aims to keep.
    unproved: Why that floor has no proof here, or None if it has one. `bound` holds either way.
    """

    revenue: float
    bound: float
    confidence: float
    followed: float
    customers: int
    floor: float
    unproved: str | None

    @property
    def ratio(self) -> float:
        """The share of OPT that has been earned at least. It is 1 while nothing could have been."""
        return self.revenue / self.bound if self.bound > 0 else 1.0

    def __str__(self) -> str:
        sure = "if the model allows" if math.isnan(self.confidence) else f"with {100 * self.confidence:g}% confidence"
        return (
            f"From {self.customers:,} customers you have earned {self.revenue:,.2f}: {sure}, at least "
            f"{math.floor(1000 * self.ratio) / 10}% of what was possible. {self.followed:.1%} got the advised offer."
        ) + f" The floor of {self.floor:.3g} has no proof: {self.unproved}." * bool(self.unproved)


def certify(
    problem: Problem, ledger: Ledger, stock: Stock, upper: Floats, confidence: float, unproved: str | None
) -> Certificate:
    """`upper` holds parameters that are at least the true ones."""
    totals, customers, returned = ledger.totals[0], int(ledger.customers.counts.sum()), ledger.spent - stock.used
    returned *= returned > 1e-6 * stock.capacities  # An observation shows a large stock only so exactly.
    if returned.any():
        unproved = unproved or "stock has come back"
    bound = _lp_bound(problem, ledger.customers, upper, units_of(stock, returned)) if customers else 0.0
    followed = float(totals["followed"]) / customers if customers else 1.0
    return Certificate(float(totals["revenue"]), bound, confidence, followed, customers, ledger.floor, unproved)


def upper_bounds(ledger: Ledger, confidence: float) -> Floats:
    """Bounds on the parameters that, with this chance, all hold at all times."""
    upper = np.zeros(len(ledger.tally.trials))
    _bound_each(ledger, math.log(len(upper) / (1.0 - confidence)), upper)
    return upper


@kernel
def _bound_each(ledger: Ledger, level: float, upper: Floats) -> None:
    """Each bound ever fails with a chance of at most exp(−`level`).

    A chance is ruled out once the answers are exp(`level`) times as likely under a Beta(½, ½) mixture of chances. That
    ratio is a martingale at the true chance, so by Ville's inequality it seldom gets so high.

    An open offer counts as a sale, since buyers may be slower to answer than the others.
    """
    for option in range(len(upper)):
        pending = ledger.pending[option]
        trials, hits = ledger.tally.trials[option] + pending, ledger.tally.successes[option] + pending
        misses = trials - hits
        mixture = math.lgamma(hits + 0.5) + math.lgamma(misses + 0.5) - math.lgamma(trials + 1.0) - math.log(math.pi)
        best = hits * math.log(hits / trials) + misses * math.log(misses / trials) if hits * misses > 0.0 else 0.0
        upper[option] = ledger.upper_at(hits, trials, level + best - mixture)


def _lp_bound(problem: Problem, customers: Customers, parameters: Floats, returned: Floats) -> float:
    """By the dual, so that a solver's error cannot make it too low. Units that came back add to the capacities."""
    contexts, counts = customers.contexts[: customers.n_rows.item()], customers.counts[: customers.n_rows.item()]
    capacities, suited = problem.capacities + returned, problem.suits_simplex and is_built_in(problem)
    best = solve_small(problem, contexts, counts, parameters) if suited and not returned.any() else None
    prices = (best or problem.solve(contexts, counts, parameters, capacities)).bid_prices
    return problem.dual_bound(problem.fluid_lp(contexts, counts, parameters, capacities), prices)
