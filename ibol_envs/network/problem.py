"""A network as agents see it."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..core import checks
from ..core.contexts import NumberedSegments
from ..core.forecast import Forecast
from ..core.lp import Optimum
from ..core.observations import initial_fields
from ..core.problem import Problem
from ..core.stock import Usage
from ..core.tally import new_tally
from ..kernels.arrays import Array, Flags, Floats, Ints, Observation, Singles, Words, frozen
from .lp import NetworkLP
from .rules import NetworkRules
from .stock import OfferStock, in_ticks
from .view import PER_OFFER, PER_USE, OfferView, show_first

MAX_RESOURCES = 100_000


class Network(NamedTuple):
    """Offers are grouped by type, and uses by offer. Every amount is positive."""

    types: list[str]
    resources: list[str]
    offers: list[str]
    type_of: Ints
    rewards: Floats
    usage: Usage
    capacities: Floats


class NetworkProblem(Problem):
    """A product is a place among the current customer's offers, so there are as many as the most that a type has.

    Attributes:
        capacities: In the user's units, which need not be whole.
        rewards, offer_names, type_of: For each offer. Type x's offers start at `first_offer[x]`.
        usage: What each offer uses.
        ladder: Whether balancing agents that were not told otherwise give each resource a ladder of prices.
    """

    name = "network"
    sells_one_at_a_time = True
    suits_simplex = True
    type_noun = "type"
    sells_units = False
    market_facts = (*Problem.market_facts, "ticks")
    ladder = True

    def __init__(
        self,
        network: Network,
        horizon: int | None = None,
        forecast: Forecast | None = None,
        type_shares: Floats | None = None,
    ) -> None:
        if not isinstance(network, Network):
            raise ValueError('get a NetworkProblem from gym.make("IBOLNetwork-v0", offers=...).unwrapped.problem')
        n_types, n_offers = len(network.types), len(network.rewards)
        self.type_of, self._usage = frozen(network.type_of), Usage(*map(frozen, network.usage))
        self.first_offer: Ints = frozen(np.searchsorted(network.type_of, np.arange(n_types + 1)))
        self._first_use: Ints = frozen(np.searchsorted(network.usage.item, np.arange(n_offers + 1)))
        slots, self._n_uses = int(np.diff(self.first_offer).max()), max(1, int(np.diff(self._first_use).max()))
        checks.product_within(
            {"the most offers of a type": slots, "the most resources of an offer": self._n_uses}, checks.MAX_OPTIONS
        )
        rules, actions = NetworkRules(self.first_offer, slots), spaces.Discrete(slots + 1)
        super().__init__(
            rules, NumberedSegments(n_types), actions, (n_offers,), network.capacities, network.rewards, horizon
        )
        self.offer_names, self.forecast, self._mix = network.offers, forecast, type_shares
        self.named(network.resources, network.types)

    def _take_stock(self, capacities: Any, rewards: Any, resource_of: Ints | None) -> None:
        self._ticks = tuple(map(frozen, in_ticks(capacities, self._usage)))
        self.capacities = frozen(capacities.astype(np.int64) if (capacities % 1 == 0).all() else capacities)
        self.rewards, self.n_resources, self.n_products = frozen(rewards), len(capacities), self.mask_length - 1

    @property
    def usage(self) -> Usage:
        return self._usage

    @property
    def fitting(self) -> Flags:
        """Which offers fit in the full stock."""
        capacities, ticks, _ = self._ticks
        item, resource, _ = self._usage
        fits: Flags = np.bincount(item, ticks > capacities[resource], self.n_options) == 0
        return fits

    @property
    def relative_amounts(self) -> Floats:
        """Each amount in `usage` over the largest of its resource that can be sold. It is the same in any units."""
        (item, resource, _), ticks, largest = self._usage, self._ticks[1], np.ones(self.n_resources, np.int64)
        np.maximum.at(largest, resource, ticks * self.fitting[item])
        relative: Floats = ticks / largest[resource]
        return relative

    @property
    def largest_sale(self) -> float:
        return float(self.rewards[self.fitting].max(initial=0.0))

    @property
    def usual_rates(self) -> Floats:
        return super().usual_rates if self._mix is None else self._mix

    @property
    def multi_priced(self) -> bool:
        return bool((self.rewards[self._usage.item] != self.top_rewards[self._usage.resource]).any())

    @property
    def outside_theorem(self) -> str | None:
        faults = {
            "an offer uses several resources, or none": (np.diff(self._first_use) != 1).any(),
            "amounts are not single units": (self._usage.amount != 1).any(),
        }
        return next((reason for reason, found in faults.items() if found), super().outside_theorem)

    def new_stock(self) -> Any:
        (capacities, ticks, scales), (_, resources, amounts) = self._ticks, self._usage
        used, current = np.zeros(self.n_resources, np.int64), np.zeros(2, np.int64)
        return OfferStock(
            capacities,
            used,
            self.rewards,
            self.first_offer,
            self._first_use,
            resources,
            ticks,
            amounts,
            scales,
            current,
        )

    def describe(self, encoded: Ints) -> str:
        return "pass" if encoded[0] == self.n_products else f"offer {encoded[0]}"

    def describe_offer(self, context: Words, encoded: Ints) -> str:
        first, end = self.first_offer[int(context[0]) :][:2]
        return self.offer_names[first + encoded[0]] if first + encoded[0] < end else "pass"

    def market_fields(self, capacities: Array, rewards: Floats) -> dict[str, Floats]:
        return {"capacity": super().market_fields(capacities, rewards)["capacity"]}

    def initial_fields(self) -> dict[str, Array]:
        fields = initial_fields(self.capacities, self.rewards, self.context_kind, 0, self.horizon is not None)
        fields |= {name: np.zeros(self.n_products) for name in PER_OFFER}
        return fields | {name: np.zeros(self.n_products * self._n_uses) for name in PER_USE}

    @cached_property
    def view(self) -> Any:
        starts = {name: self.layout.start(name) for name in (*PER_OFFER, *PER_USE)}
        usual, top = self.layout.offsets(), float(self.rewards.max()) or 1.0
        shared = usual.context, usual.context_end, usual.inventory, usual.time_left
        return OfferView(*shared, **starts, n_slots=self.n_products, n_uses=self._n_uses, top_price=top)

    def prices_shown(self, features: Singles) -> Singles:
        shown = np.zeros(self.n_products, np.float32)
        rewards = self.rewards[slice(*self.first_offer[self._type_shown(features) :][:2])]
        shown[: len(rewards)] = rewards / self.view.top_price
        return shown

    def _type_shown(self, features: Array) -> int:
        return max(round(float(features[0]) * self.context_kind.size) - 1, 0)

    def show_first(self, flat: Singles, context: Words) -> None:
        super().show_first(flat, context)
        show_first(self.view, flat, self.new_stock(), new_tally(self.n_options), context)

    def _observe(self, context: Any, remaining: Any) -> dict[str, Singles]:
        words, stock = self.context_kind.pack("context", [context])[0], self.new_stock()
        units = checks.array("remaining", remaining, -math.inf, checks.MAX_CAPACITY)
        units = checks.shaped("remaining", units, (self.n_resources,), "one per resource")
        # A part of a tick cannot be sold, but the user's sums of fractions may end just below a whole one.
        left = np.floor(units * stock.ticks_per_unit + np.minimum(0.5, 1e-6 + 1e-9 * stock.capacities))
        if (left > stock.capacities).any() or (left < 0).any():
            raise ValueError(f"remaining must lie between 0 and the capacities {self.capacities.tolist()}")
        stock.used[:], flat = stock.capacities - left, self.layout.initial.copy()
        flat[self.layout.slices["inventory"]] = np.abs(left) / np.maximum(stock.capacities, 1)
        super().show_first(flat, words)
        show_first(self.view, flat, stock, new_tally(self.n_options), words)
        return self.layout.split(flat)

    def action_mask(self, observation: Observation) -> Flags:
        useful = (self.layout.field(observation, "available") > 0) & (self.layout.field(observation, "prices") > 0)
        return np.concatenate([useful, np.ones_like(useful[..., :1])], axis=-1)

    def revenue(self, observation: Observation, outcome: Any) -> float:
        kind = self._type_shown(self.layout.field(observation, "context"))
        sold = np.flatnonzero(self.layout.field(observation, "available") * np.asarray(outcome))
        return float(self.rewards[self.first_offer[kind] + sold].sum())

    def appeal(self, parameters: Floats) -> tuple[Floats, Floats]:
        gains, best = parameters[: self.n_options] * self.rewards, np.zeros(self.context_kind.size)
        np.maximum.at(best, self.type_of, gains)
        return best, np.bincount(self.type_of, gains, len(best)).astype(np.float64)

    def worth(self, parameters: Floats) -> Floats:
        return self.appeal(parameters)[0]

    def fluid_lp(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Any:
        facts = self.type_of, self.context_kind.size, self.rewards, self._usage
        return NetworkLP(*facts, contexts, counts, parameters[: self.n_options], capacities)

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Optimum:
        best: Optimum = self.fluid_lp(contexts, counts, parameters, capacities).solve()
        return best
