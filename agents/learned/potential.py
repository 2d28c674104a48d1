"""A learned potential. It is not in the paper and carries no proof.

Balancing leaves a unit of a resource the share 1 − Ψ(w) of its top reward. Here that share is a (1 − Ψ(w))^γ, and a
network sets a and γ from what the seller has seen of arrivals and sales. It asks nothing of the oracle, so any will do.

On a network's ladder, a resource is instead priced by Φ as if the share a (1 − w)^γ of its stock were left. A share of
the top reward would not do there: the cheapest fare may be a fiftieth of it, and the least error would refuse that.
"""

from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.contexts import Compatibility, compatible, segment_of
from ibol_envs.core.stock import Stock, fraction_used, in_stock, on_offer, reward_of, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from ..potentials.base import Potential
from ..potentials.curves import balancing_costs
from ..potentials.multi_price import Costs
from ..potentials.offer_curve import ladder_curve
from .parts import LearnedPart
from .small_network import Shape, SmallNetwork, contrast, positive

_SERVED, _REVIEWED, _DUE, _RECENT, _USED, _PRESSURE, _PRICE, _BREADTH, _SEGMENTS = range(9)
_SALES, _SOLD, _REACH, _EVER, _SHARE, _APPRAISAL, _APPRAISED_AT = range(7)
_SIZE, _TOP_SALE, _MEAN_FARE, _LOW_FARE = range(4)
_FADING, _REVIEWS = 0.7, 16
"""A review comes after every sixteenth of the time so far, so "recent" means about its last fifth."""
_LEAST_MOVED, _MOST_MOVED = 0.95, 1.12
"""Where no type has a choice of fares and the horizon is hidden, w is moved by no more than these factors. Any more
would be a bet on who is still to come. Refusing sells nothing, so the inputs would never show that the bet was lost."""


@struct
class LearnedPrices(NamedTuple):
    """A price depends on the stock and on the last review alone, so it does not matter when it is asked for.

    Attributes:
        use_weights: On a network's ladder, what each use would earn at its resource's top rung. Elsewhere it is empty.
        choice: On a ladder, the share of the types that have several offers. Elsewhere it is 0.
        facts: A row per resource: its capacity in sales, its dearest sale, and its mean and lowest rate over its top.
        market, history, arrived: All that an episode changes, overall, by resource and by entry of the context.
    """

    network: SmallNetwork
    costs: Costs
    top_rewards: Floats
    use_weights: Floats
    choice: float
    facts: Floats
    ceiling: float
    segmented: bool
    horizon: int
    least_gap: int
    market: Floats
    history: Floats
    arrived: Floats

    def start_over(self, weights: Floats) -> None:
        self.network.take(weights)
        self.market[:], self.history[:], self.arrived[:] = 0.0, 0.0, 0.0

    def price_all(self, stock: Stock, values: Floats) -> None:
        if self.market[_SERVED] >= self.market[_DUE]:
            self.review(stock)
        self.price_products(stock, values)

    def price_products(self, stock: Stock, values: Floats) -> None:
        for product in range(on_offer(stock)):
            # Summed apart, so that a tiny share is not lost to rounding where the price is the top reward.
            shortfall, kept = reward_of(stock, product), 0.0
            for use in uses_of(stock, product):
                resource, _, amount = use_at(stock, use)
                if self.history[resource, _APPRAISED_AT] != 1 + stock.used[resource]:
                    self.appraise(stock, resource)
                if len(self.use_weights):
                    kept -= self.use_weights[use] * self.history[resource, _APPRAISAL]
                else:
                    shortfall -= amount * self.top_rewards[resource]
                    kept += amount * self.history[resource, _APPRAISAL]
            values[product] = shortfall + kept if in_stock(stock, product) else 0.0

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        if count:
            self.price_products(stock, values)

    def advance_clock(self, context: Words) -> bool:
        self.market[_SERVED] += 1.0
        if self.segmented:
            segment = segment_of(context) if len(self.arrived) > 1 else 0  # Customers with features are one segment.
            self.market[_SEGMENTS] += 1.0 - self.arrived[segment]
            self.arrived[segment] = 1.0
        else:
            for resource in range(len(self.arrived)):
                self.arrived[resource] += compatible(context, resource)
        return bool(self.market[_SERVED] >= self.market[_DUE])

    def review(self, stock: Stock) -> None:
        market, served = self.market, self.market[_SERVED]
        elapsed = min(served, self.horizon - served) if self.horizon else served
        market[_RECENT] = _FADING * market[_RECENT] + served - market[_REVIEWED]
        market[_REVIEWED], market[_DUE] = served, served + max(self.least_gap, elapsed // _REVIEWS)
        size, left, sales, worth, breadth = 1e-300, 0.0, 0.0, 0.0, 0.0
        for resource in range(len(stock.used)):
            own, facts = self.history[resource], self.facts[resource]
            sold = facts[_SIZE] * stock.used[resource] / max(stock.capacities[resource], 1)
            own[_SALES], own[_SOLD], own[_APPRAISED_AT] = _FADING * own[_SALES] + max(sold - own[_SOLD], 0.0), sold, 0.0
            if not self.segmented:
                own[_REACH], own[_EVER] = (
                    _FADING * own[_REACH] + self.arrived[resource] - own[_EVER],
                    self.arrived[resource],
                )
                own[_SHARE] = (own[_REACH] + 1.0) / (market[_RECENT] + 2.0)
            size, left, sales = size + facts[_SIZE], left + facts[_SIZE] - sold, sales + own[_SALES]
            worth, breadth = worth + (facts[_SIZE] - sold) * facts[_TOP_SALE], breadth + own[_SHARE]
        market[_USED], market[_PRICE] = 1.0 - left / size, worth / max(left, 1e-300)
        market[_PRESSURE] = self.pressure(sales, left)
        market[_BREADTH] = market[_SEGMENTS] / len(self.arrived) if self.segmented else breadth / len(self.arrived)

    def pressure(self, sales: float, left: float) -> float:
        """What the recent pace would sell, against what is left. An unknown horizon counts as half over."""
        ahead = max(self.horizon - self.market[_REVIEWED], 0.0) if self.horizon else self.market[_REVIEWED]
        return contrast(sales * ahead / (self.market[_RECENT] + 1.0) + 1.0, left + 1.0)

    def appraise(self, stock: Stock, resource: int) -> None:
        """Note a unit's cost on its ladder, or elsewhere what is kept of its top reward."""
        w = fraction_used(stock, resource)
        self.consider(resource, w)
        own, top, on_ladder = self.history[resource], self.top_rewards[resource], len(self.use_weights) > 0
        own[_APPRAISAL] = self.rung(resource, w) if on_ladder else top * self.share_kept(resource, w)
        own[_APPRAISED_AT] = 1 + stock.used[resource]

    def consider(self, resource: int, w: float) -> None:
        """Have the network set a and γ for a resource with the fraction w used."""
        market, own, facts, inputs = self.market, self.history[resource], self.facts[resource], self.network.inputs
        left = (1.0 - w) * facts[_SIZE]
        inputs[0], inputs[1], inputs[2] = 1.0, 2.0 * w - 1.0, 2.0 * market[_USED] - 1.0
        inputs[3], inputs[4] = 2.0 * (w - market[_USED]), 2.0 * contrast(facts[_TOP_SALE], market[_PRICE])
        inputs[5], inputs[6] = self.pressure(own[_SALES], left), market[_PRESSURE]
        inputs[7], inputs[8] = contrast(left, 20.0), 2.0 * market[_BREADTH] - 1.0
        if self.segmented:
            inputs[9], inputs[10] = 2.0 * facts[_MEAN_FARE] - 1.0, 2.0 * facts[_LOW_FARE] - 1.0
        else:
            inputs[9] = 2.0 * (own[_SHARE] - market[_BREADTH])
            inputs[10] = 2.0 * (own[_SHARE] - (own[_EVER] + 1.0) / (market[_REVIEWED] + 2.0))
        if len(self.use_weights):
            # Where each type has one fare, the share of types that have come tells of their number more than of time.
            inputs[8], inputs[9] = inputs[8] * self.choice, 2.0 * self.choice - 1.0
        inputs[11], inputs[12] = 0.0, 0.0
        if self.horizon:
            time_left = max(1.0 - market[_REVIEWED] / self.horizon, 0.0)
            inputs[11], inputs[12] = 2.0 * time_left - 1.0, 3.0 * contrast(time_left, 1.0 - w)
        self.network.evaluate()

    def reshaped(self, share: float) -> float:
        """Φ rises late, so it takes a long move up the ladder to make a type's dearer fare the better offer."""
        outputs, gain = self.network.outputs, 1.0 + 1.5 * self.choice
        return float(min(positive(gain * outputs[0]) * share ** positive(gain * outputs[1]), self.ceiling))

    def share_kept(self, resource: int, w: float) -> float:
        return self.reshaped(max(1.0 - self.costs.cost_at(resource, w) / max(self.top_rewards[resource], 1e-300), 0.0))

    def rung(self, resource: int, w: float) -> float:
        """Φ as a share of the top rung. The sum is so arranged that zero weights leave w as it is, to the last bit."""
        left = max(1.0 - w, 0.0)
        moved = max(w + (left - self.reshaped(left)), 0.0)
        if not (self.choice or self.horizon):
            moved = min(max(moved, _LEAST_MOVED * w), _MOST_MOVED * w)
        return self.costs.cost_at(resource, moved)


class LearnedPotential(LearnedPart, Potential):
    """Balancing, reshaped by a small network. Untrained, it is `Balancing()`.

    Args:
        path: A file from `ibol train --algo cma`. By default, the shipped weights for the problem.
        trained: If false, every weight is 0.
        ladder: As in `Balancing`. If false, a network gets the weights of release 0.1. A file says which it needs.
    """

    role, shape = "potential", Shape(13, 2)
    local: ClassVar[bool] = False

    def build(self, problem: Problem) -> LearnedPrices:
        (weights, horizon), n, kind = self.weights_for(problem), problem.n_resources, problem.context_kind
        (item, resource, _), top, largest = problem.usage, problem.top_rewards, problem.largest_amounts
        costs, use_weights, top_sales, choice = balancing_costs(problem), np.zeros(0), top * largest, 0.0
        fares = (problem.rewards / problem.units_used)[item] / np.maximum(top[resource], 1e-300)
        if self.on_ladder(problem):
            curve, top_sales = ladder_curve(problem, problem.rewards, 1.0), np.zeros(n)
            costs, use_weights, offers = curve.costs, curve.weights, np.bincount(cast(Any, problem).type_of)
            choice = float(np.mean(offers[offers > 0] > 1))
            fares = np.minimum(problem.rewards[item] / np.bincount(item)[item] / np.maximum(use_weights, 1e-280), 1.0)
            np.maximum.at(top_sales, resource, use_weights)
        np.minimum.at(lowest := np.ones(n), resource, fares)
        mean = np.bincount(resource, fares, n) / np.maximum(np.bincount(resource, minlength=n), 1)
        return LearnedPrices(
            network=self.shape.network(weights),
            costs=costs,
            top_rewards=top,
            use_weights=use_weights,
            choice=choice,
            facts=np.column_stack([problem.capacities / largest, top_sales, mean, lowest]),
            # With one price only the ratios of values matter. Elsewhere a share above 1 would be a negative bid price.
            ceiling=1.0 if problem.multi_priced or len(use_weights) else np.inf,
            segmented=not isinstance(kind, Compatibility),
            horizon=horizon,
            least_gap=max(min(8, 1 + horizon // 128) if horizon else 8, n // problem.n_products),
            market=np.zeros(1 + _SEGMENTS),
            history=np.zeros((n, 1 + _APPRAISED_AT)),
            arrived=np.zeros(1 if problem.has_features else kind.size),
        )

    def penalties(self, resource: int, fractions: Floats) -> Floats:
        """The learned and the paper's penalty at this point of an episode, had these fractions of a resource been used.

        With one price only the ratios of values matter, so there the learned one is scaled to start at 0.
        """
        state, kept = self.state, []
        on_ladder = len(state.use_weights) > 0
        for w in (0.0, *fractions):
            state.consider(resource, w)
            kept.append(1.0 - state.rung(resource, w) if on_ladder else state.share_kept(resource, w))
        top = 1.0 if on_ladder else state.top_rewards[resource] or 1.0
        paper = [state.costs.cost_at(resource, w) / top for w in fractions]
        return np.array([1.0 - np.array(kept[1:]) / (1.0 if state.ceiling == 1.0 else kept[0]), paper])
