"""The guard's account: its revenue, against a running bound D on the OPT of the customers so far.

With Φ the prices of balancing and U the oracle's optimistic chances, weak duality gives

    D = Σ_i b_i Φ_i(used_i / b_i) + Σ over customers of the most that an offer gains over those prices, under U

whoever chose the offers. A customer's gain is added when they come, and the first sum follows the sales. Prices only
rise and chances only become better known, so summing the gains again later usually gives a lower D. That is a
*renewal*. docs/guarantees.md has the theorem.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.rules import Rules, products_offered
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, in_stock, reward_of, set_customer, use_at, uses_of
from ibol_envs.core.tally import Tally, new_tally
from ibol_envs.kernels.arrays import Array, Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from ..oracles.best_arms import BestArms, best_by_index, new_best_arms, note_index
from ..oracles.confidence import attraction_at, kl_upper
from ..oracles.counting import options_met
from ..potentials.curves import Curve
from ..potentials.multi_price import Costs
from ..potentials.offer_curve import OfferCurve
from .customers import Customers, new_customers

_TOTALS = np.dtype(
    [
        ("revenue", np.float64),
        ("awaited", np.float64),  # What the open offers would earn under U.
        ("n_open", np.float64),
        ("stock_term", np.float64),  # The first sum of D,
        ("gains", np.float64),  # and the second.
        ("next_renewal", np.float64),
        ("followed", np.float64),  # The customers who got the advised offer.
    ]
)


@struct
class Ledger(NamedTuple):
    """Attributes:
    top_reward: The most that one sale earns.
    totals: One record with the fields above.
    costs, sizes: Resource i adds `sizes[i]` times its cost to D. `stock_terms` has what each adds now.
    charges_offers: Whether an offer uses its unit even when it is refused.
    tally, pending: Every answer, whatever the oracle keeps, and each option's trials that have yet to be answered.
    spent: The ticks of each resource that have gone to customers. Unless stock has come back, that many are used.
    narrow: The chances that a renewal sums by. It is empty for customers with features, who have their own.
    narrows: Whether those come from `tally`. Otherwise they are the oracle's.
    no_purchase_weight: The hotel's, and elsewhere 0.
    least_gap: The fewest customers between two renewals.
    arms, values, scratch: Working arrays.
    """

    floor: float
    slack: float
    top_reward: float
    totals: Array
    costs: Costs
    sizes: Floats
    stock_terms: Floats
    charges_offers: bool
    customers: Customers
    tally: Tally
    pending: Floats
    spent: Ints
    narrow: Floats
    narrows: bool
    no_purchase_weight: float
    least_gap: int
    arms: BestArms | None
    values: Floats
    scratch: Scratch

    def covers(self, slack: float) -> bool:
        """Whether the revenue, with this slack, is at least the floor times D."""
        totals = self.totals[0]
        bound = totals["stock_term"] + totals["gains"]
        lacking = self.floor * bound - totals["revenue"] - totals["awaited"]
        return bool(lacking <= 0.0 or lacking**2 <= slack**2 * self.top_reward * (bound + self.top_reward))

    def stock_term_at(self, stock: Stock, resource: int, ticks: int) -> float:
        return float(self.sizes[resource] * self.costs.cost_at(resource, ticks / max(stock.capacities[resource], 1)))

    def follow_resource(self, stock: Stock, resource: int) -> None:
        term = self.stock_term_at(stock, resource, stock.used[resource])
        self.totals[0]["stock_term"] += term - self.stock_terms[resource]
        self.stock_terms[resource] = term

    def spend_on(self, stock: Stock, product: int) -> None:
        for use in uses_of(stock, product):
            resource, ticks, _ = use_at(stock, use)
            self.spent[resource] += ticks

    def gain_of(self, rules: Rules, context: Words, stock: Stock, values: Floats, upper: Floats, action: Ints) -> float:
        """What an offer is expected to gain over the prices, under `upper`."""
        products, chances, gain = self.scratch.sold, self.scratch.chances, 0.0
        for position in range(products_offered(rules, upper, context, action, products, chances)):
            product, chance = products[position], chances[position]
            gain += chance * values[product]
            if self.charges_offers:  # A refusal pays the unit's price too.
                gain -= (1.0 - chance) * (reward_of(stock, product) - values[product])
        return gain

    def worth_of(self, rules: Rules, context: Words, stock: Stock, upper: Floats, action: Ints) -> tuple[float, float]:
        """What an offer is expected to earn under `upper`, and to add to the first sum of D."""
        products, chances, earned, added = self.scratch.sold, self.scratch.chances, 0.0, 0.0
        for position in range(products_offered(rules, upper, context, action, products, chances)):
            product, chance = products[position], chances[position]
            if in_stock(stock, product):
                earned += chance * reward_of(stock, product)
                for use in uses_of(stock, product):
                    resource, ticks, _ = use_at(stock, use)
                    rise = (
                        self.stock_term_at(stock, resource, stock.used[resource] + ticks) - self.stock_terms[resource]
                    )
                    added += rise * (1.0 if self.charges_offers else chance)
        return earned, added

    def renew_bound(self, rules: Rules, potential: Any, stock: Stock, upper: Floats, step: int) -> None:
        """Sum the gains again at today's prices and chances, and keep the lower sum. It calls `set_customer`."""
        totals, (contexts, counts, _, n_rows, _) = self.totals[0], self.customers
        # A renewal visits every row and option, so the next one waits until that is little for each customer.
        totals["next_renewal"] = step + max(step // 16, n_rows[0], self.least_gap)
        level = 0.5 * math.log(2.0 + step)
        for option in range(len(self.narrow)):
            own = self.upper_at(self.tally.successes[option], self.tally.trials[option], level)
            self.narrow[option] = min(upper[option], own) if self.narrows else upper[option]
            note_index(self.arms, self.narrow, option)
        for resource in range(len(self.sizes)):
            self.follow_resource(stock, resource)
        gains = 0.0
        for row in range(n_rows[0]):
            if set_customer(stock, contexts[row]) or row == 0:
                potential.price_all(stock, self.values)
            best_by_index(self.arms, rules, contexts[row], self.values, self.narrow, self.scratch.action)
            gains += counts[row] * self.gain_of(
                rules, contexts[row], stock, self.values, self.narrow, self.scratch.action
            )
        totals["gains"] = min(totals["gains"], gains)

    def upper_at(self, successes: float, trials: float, level: float) -> float:
        chance = kl_upper(successes, trials, level)
        return attraction_at(chance, self.no_purchase_weight) if self.no_purchase_weight else chance


def new_ledger(problem: Problem, curve: Curve | OfferCurve, floor: float, slack: float, narrows: bool) -> Ledger:
    """`curve` is the struct of the potential that balances."""
    sizes, (_, resource, amount) = problem.capacities.astype(np.float64), problem.usage
    if isinstance(curve, OfferCurve):  # Its costs are shares of a top price, which its weights hold.
        top_prices = np.zeros(problem.n_resources)
        top_prices[resource] = curve.weights / amount
        sizes *= top_prices
    return Ledger(
        floor=floor,
        slack=slack,
        top_reward=problem.largest_sale,
        totals=np.zeros(1, _TOTALS),
        costs=curve.costs,
        sizes=sizes,
        stock_terms=np.zeros(problem.n_resources),
        charges_offers=problem.charge == "offer",
        customers=new_customers(problem),
        tally=new_tally(problem.n_options),
        pending=np.zeros(problem.n_options),
        spent=np.zeros(problem.n_resources, np.int64),
        narrow=np.zeros(0 if problem.has_features else problem.n_options),
        narrows=narrows,
        no_purchase_weight=float(getattr(problem, "no_purchase_weight", 0.0)),
        least_gap=8 * max(problem.n_options, problem.n_resources) // options_met(problem),
        arms=new_best_arms(problem),
        values=np.zeros(problem.n_products),
        scratch=problem.new_scratch(),
    )
