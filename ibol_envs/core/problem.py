"""The public half of an episode: everything that an agent may know in advance."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from ..kernels.arrays import Array, Flags, Floats, Ints, Observation, Singles, Words, frozen
from . import checks, planning
from .actions import Numbered
from .columns import generate_columns
from .contexts import ContextKind, Segments, show_context
from .forecast import Forecast
from .lp import FluidLP, Optimum, best_gains
from .observations import SUMMARIES, Layout, Offsets, history_fields, in_order_of, initial_fields, market_fields
from .rules import Rules
from .scratch import Scratch, new_scratch
from .stock import Stock, Usage


def market_fact() -> Any:
    """An attribute that every problem sets, except the one that stands for a batch of different markets."""

    def refuse(problem: Any) -> None:
        raise ValueError("the rows of this batch have different markets. Read each one's from problem.rows")

    return cached_property(refuse)


class Problem:
    """Capacities, rewards and the rules of the game, without the probabilities or the arrivals.

    Attributes:
        capacities: Units of each resource.
        rewards: What a sale of each product earns.
        resource_of: The resource that each product uses.
        resource_names, type_names: What the user's tables call the resources and the segments, or else their numbers.
        horizon: The number of customers if it is revealed, else None.
        delay: How many customers later each one answers.
        shows_history, shows_estimates, shows_pending: The environment's settings `history`, `estimates` and `pending`.
        option_shape: The shape of the unknown parameters.
        pass_action: The action that offers nothing.

    Actions, observations, working arrays and the LP have modules of their own, to which the methods here hand over.
    The defaults suit a `Discrete` space whose last action passes; other spaces override `encode` and `decode`.
    """

    name: ClassVar[str]
    type_noun: ClassVar[str] = "segment"
    bernoulli: ClassVar[bool] = True
    """Whether each unknown parameter is the probability that a trial of its option succeeds."""
    sells_units: ClassVar[bool] = True
    """Whether a product is one unit of one resource, `resource_of` it, and the same for every customer."""
    sells_one_at_a_time: ClassVar[bool] = False
    """Whether a customer takes at most one product. `clairvoyant` needs this, or else `joint_outcomes`."""
    has_features: ClassVar[bool] = False
    """Whether each customer has features and chances of their own. An option is then a product, whoever is asked."""
    suits_simplex: ClassVar[bool] = False
    """Whether `optimum` tries `core.simplex` first. `solve` never does: `lp-resolve` plays by its choice of prices."""
    market_facts: ClassVar[tuple[str, ...]] = ("capacities", "rewards")
    """What differs between the episodes of a mixed environment."""
    forecast: Forecast | None = None
    """The arrival probabilities, where they are public."""
    charge = "sale"
    """What uses a unit of stock: a "sale", or any "offer"."""
    delay = 0
    shows_history = False
    shows_estimates = True
    shows_pending = True
    capacities: Ints = market_fact()
    rewards: Floats = market_fact()

    def __init__(
        self,
        rules: Rules,
        context_kind: ContextKind,
        action_space: spaces.Space[Any],
        option_shape: tuple[int, ...],
        capacities: Any,
        rewards: Any,
        horizon: int | None = None,
        resource_of: Ints | None = None,
    ) -> None:
        self._rules, self.context_kind, self.action_space = rules, context_kind, action_space
        self.option_shape, self.n_options = option_shape, math.prod(option_shape)
        self._take_stock(capacities, rewards, resource_of)
        self.resource_names = numbered("resource", self.n_resources)
        self.horizon = None if horizon is None else checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)

    def _take_stock(self, capacities: Any, rewards: Any, resource_of: Ints | None) -> None:
        self.capacities = frozen(capacities_of(capacities))
        self.resource_of: Ints = frozen(_resources_of(resource_of, len(self.capacities)))
        self.n_resources, self.n_products = len(self.capacities), len(self.resource_of)
        prices = checks.array("rewards", rewards, 0, checks.MAX_REWARD)
        self.rewards = frozen(checks.shaped("rewards", prices, (self.n_products,), "one per product"))

    @cached_property
    def type_names(self) -> list[str]:
        return numbered(self.type_noun, self.context_kind.size) if isinstance(self.context_kind, Segments) else []

    def named(self, resources: Sequence[str] | None, types: Sequence[str] | None = None) -> Self:
        """Give the resources and the segments these names, where there are any."""
        for attribute, names in (("resource_names", resources), ("type_names", types)):
            if names:
                usual = getattr(self, attribute)
                setattr(self, attribute, [*names, *usual[len(names) :]])
        return self

    @property
    def rules(self) -> Rules:
        """The model's rules. Rules that need working arrays are made afresh here, so that threads never share them."""
        return self._rules

    def with_horizon(self, horizon: int | None) -> Self:
        """The same problem, with the number of customers revealed, or with None hidden."""
        revealed = self._copy() if self.horizon is None or horizon is None else copy.copy(self)
        revealed.horizon = horizon
        return revealed

    def with_delay(self, delay: int) -> Self:
        """The same problem, where a sale happens `delay` customers after its offer."""
        other = self._copy()
        other.delay = checked_delay(delay)
        return other

    def showing(self, history: bool = False, estimates: bool = True, pending: bool | None = None) -> Self:
        """The same problem, with the observations of an environment that has these settings."""
        other = self._copy()
        other.shows_history = checks.flag("history", history)
        other.shows_estimates = checks.flag("estimates", estimates)
        other.shows_pending = self.shows_pending if pending is None else checks.flag("pending", pending)
        return other

    def restocked(self, capacities: Any, rewards: Any) -> Self:
        """The same sizes and rules, with other capacities and rewards."""
        other = self._copy()
        other._take_stock(capacities, rewards, getattr(self, "resource_of", None))
        return other

    def _copy(self) -> Self:
        """A copy that will lay out its observations afresh."""
        other = copy.copy(self)
        for name in ("layout", "view"):
            vars(other).pop(name, None)
        return other

    @property
    def usage(self) -> Usage:
        return Usage(np.arange(self.n_products), self.resource_of, np.ones(self.n_products))

    @property
    def units_used(self) -> Floats:
        """How many units in all each entry of `rewards` takes. Never 0, so that it can divide."""
        item, _, amount = self.usage
        return np.maximum(np.bincount(item, amount, len(self.rewards)), 1e-300)

    @property
    def top_rewards(self) -> Floats:
        """The most that a unit of each resource can earn. A sale's reward is spread evenly over the units it uses."""
        (item, resource, _), top = self.usage, np.zeros(self.n_resources)
        np.maximum.at(top, resource, self.rewards[item] / self.units_used[item])
        return top

    @property
    def largest_amounts(self) -> Floats:
        """The most that one sale takes of each resource; 1 for one that nothing uses."""
        largest = np.zeros(self.n_resources)
        np.maximum.at(largest, self.usage.resource, self.usage.amount)
        return np.where(largest > 0, largest, 1.0)

    @property
    def largest_sale(self) -> float:
        """The most that selling one product can earn."""
        return float(self.top_rewards[self.capacities > 0].max(initial=0.0))

    @property
    def outside_theorem(self) -> str | None:
        """Why the paper's Theorem 1 does not cover this problem, if it does not."""
        return "customers answer late" if self.delay else None

    @property
    def usual_rates(self) -> Floats:
        """What `iid` arrivals use: the chance that a customer accepts each resource, or each segment's weight."""
        return np.full(self.context_kind.size, 0.5)

    @property
    def price_ladders(self) -> list[Floats]:
        """The rewards of each resource's products."""
        item, resource, _ = self.usage
        order = np.argsort(resource, kind="stable")
        return np.split(self.rewards[item[order]], np.searchsorted(resource[order], np.arange(1, self.n_resources)))

    @property
    def multi_priced(self) -> bool:
        """Whether some resource is sold as several products."""
        return bool(np.bincount(self.resource_of).max() > 1)

    @cached_property
    def _codec(self) -> Numbered:
        return Numbered(self.action_space)

    @property
    def action_length(self) -> int:
        """The length of an action inside kernels."""
        return self._codec.length

    @property
    def action_width(self) -> int:
        """How many values an entry of that action can take."""
        if type(self).encode is Problem.encode:
            return self._codec.width
        raise ValueError("history=True needs the problem's action_width, since it has an encode of its own. Define it")

    @cached_property
    def mask_length(self) -> int:
        return self._codec.choices

    @property
    def pass_action(self) -> Any:
        return self._codec.passing()

    def encode(self, action: Any, encoded: Ints) -> None:
        """Write an action of `action_space` in the form that kernels take."""
        self._codec.encode(action, encoded)

    def encode_batch(self, actions: Any, encoded: Ints) -> None:
        if type(self).encode is Problem.encode:
            encoded[:] = self._codec.encode_batch(actions, len(encoded))
        else:
            for action, row in zip(actions, encoded, strict=True):
                self.encode(action, row)

    def decode(self, encoded: Ints) -> Any:
        return self._codec.decode(encoded)

    def decode_batch(self, encoded: Ints) -> Array:
        if type(self).decode is Problem.decode:
            return self._codec.decode_batch(encoded)
        return np.array([self.decode(row) for row in encoded])

    def describe(self, encoded: Ints) -> str:
        return "pass" if encoded[0] == self.pass_action else f"action {encoded[0]}"

    def describe_offer(self, context: Words, encoded: Ints) -> str:
        """An action as this customer meets it."""
        return self.describe(encoded)

    def describe_context(self, context: Words) -> str:
        if isinstance(self.context_kind, Segments):
            return self.type_names[int(context[0])]
        accepted = [self.resource_names[i] for i in np.flatnonzero(self.context_kind.unpack(context[None])[0])]
        if self.resource_names == numbered("resource", self.n_resources):
            return self.context_kind.describe(context)
        return "accepts " + (", ".join(accepted) or "nothing")

    def market_fields(self, capacities: Array, rewards: Floats) -> dict[str, Floats]:
        """The fields that these capacities and rewards would set."""
        return market_fields(capacities, rewards)

    def initial_fields(self) -> dict[str, Array]:
        """Each field of the observation before the first customer."""
        return initial_fields(
            self.capacities, self.rewards, self.context_kind, self.n_options, self.horizon is not None
        )

    @cached_property
    def layout(self) -> Layout:
        fields = dict(self.initial_fields())
        if self.delay and self.shows_pending:
            fields["pending"] = np.zeros(self.n_resources)
        if self.shows_history:
            fields |= history_fields(self.action_length * self.action_width, self.n_products)
        return Layout({name: field for name, field in fields.items() if self.shows_estimates or name not in SUMMARIES})

    @cached_property
    def view(self) -> Offsets:
        """How kernels keep an observation up to date."""
        return self.layout.offsets()

    def prices_shown(self, features: Singles) -> Singles:
        """The `prices` of an observation whose `context` is `features`."""
        return self.layout.initial[self.layout.slices["prices"]]

    def show_first(self, flat: Singles, context: Words) -> None:
        """Put the first customer in an initial observation."""
        show_context(self.context_kind, context, flat[self.layout.slices[self.layout.customer]])

    def observation(self, context: Any, remaining: Any) -> dict[str, Singles]:
        """An observation for feeding an agent without an environment.

        Args:
            context: The customer's row of 0s and 1s, their features, or their segment: a number is its position, and
                text its name.
            remaining: The units left of each resource, in order or by name.

        Built-in agents keep their own counts, so the fields that tell of earlier customers keep their initial values.
        """
        return self._observe(self.read_customer(context), in_order_of(self.resource_names, remaining))

    def read_customer(self, context: Any) -> Any:
        """A customer as a user gives one, in the numbers that `context_kind.pack` takes."""
        if isinstance(context, str) and self.type_names:
            return self.type_names.index(checks.one_of(self.type_noun, context, self.type_names))
        return context

    def _observe(self, context: Any, remaining: Any) -> dict[str, Singles]:
        return self.layout.build(self.context_kind, context, self.capacities, remaining)

    def action_mask(self, observation: Observation) -> Flags:
        """The actions that can still earn something, and passing. A batch of observations gives a batch of masks."""
        features, inventory = (self.layout.field(observation, name) for name in (self.layout.customer, "inventory"))
        values = self.rewards * (inventory[..., self.resource_of] > 0)
        return planning.masks(self._rules, self.context_kind, features, values, self.mask_length)

    def revenue(self, observation: Observation, outcome: Any) -> float:
        """What an outcome earns with the stock that an observation shows."""
        in_stock = self.layout.field(observation, "inventory")[self.resource_of] > 0
        return float(self.rewards @ (in_stock * np.asarray(outcome)))

    def worth(self, parameters: Floats) -> Floats:
        """What a customer of each segment, or one who accepts each resource alone, is expected to pay at best."""
        return self._gains(self.rewards, parameters)

    def appeal(self, parameters: Floats) -> tuple[Floats, Floats]:
        """For each segment, the largest and the sum of what each product would earn if it were the only one."""
        alone = np.array([self._gains(values, parameters) for values in np.diag(self.rewards)])
        return alone.max(axis=0), alone.sum(axis=0)

    def _gains(self, values: Floats, parameters: Floats) -> Floats:
        return best_gains(self.rules, self.new_scratch(), self.context_kind.singles(), values, parameters)

    def best_action(self, observation: Observation, values: Any, parameters: Any) -> Any:
        """The action of greatest expected value, if sales were worth `values` and `parameters` were the truth."""
        worth = checks.array("values", values, -math.inf, math.inf)
        worth = checks.shaped("values", worth, (self.n_products,), "one per product")
        guess, action = planning.flat_parameters(parameters, self.option_shape), self.new_scratch().action
        features = np.ascontiguousarray(self.layout.field(observation, self.layout.customer), np.float32).ravel()
        planning.best_action(self.rules, self.context_kind, features, worth, guess, self.new_context(), action)
        return self.decode(action)

    def joint_outcomes(self, truth: Floats) -> Floats | None:
        """Segments × actions × outcomes × (the outcome's probability, then 1 for each product that it takes)."""
        return None

    def fluid_lp(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> FluidLP:
        facts = self.rules, self.new_scratch(), self.resource_of, self.rewards, self.top_rewards
        return FluidLP(*facts, contexts, counts, parameters, capacities)

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Optimum:
        """The fluid LP for `counts` customers of each context. Models with a faster exact method override this."""
        return generate_columns(self.fluid_lp(contexts, counts, parameters, capacities))

    def dual_bound(self, lp: FluidLP, bid_prices: Floats) -> float:
        """The bound that these prices put on the LP. Models with a faster exact method override this."""
        return lp.bound(bid_prices)

    def new_stock(self) -> Stock:
        return Stock(self.capacities, np.zeros(self.n_resources, np.int64), self.resource_of, self.rewards)

    def new_fit(self) -> Floats:
        """What `view` keeps of an episode's answers besides their counts, before the first."""
        return np.zeros(0)

    def new_context(self) -> Words:
        return np.zeros(self.context_kind.n_words, np.uint64)

    def new_scratch(self) -> Scratch:
        return new_scratch(self.action_length, self.n_products, self.n_options)


def checked_delay(delay: Any) -> int:
    return checks.whole("delay", delay, 0, 10**15)


def numbered(noun: str, count: int) -> list[str]:
    """The names of what has none."""
    return [f"{noun} {number}" for number in range(count)]


def capacities_of(capacities: Any) -> Ints:
    """Validate a list with the capacity of each resource."""
    values = checks.array("capacities", capacities, 0, checks.MAX_CAPACITY, integral=True)
    if values.ndim != 1 or not 1 <= len(values) <= checks.MAX_RESOURCES:
        raise ValueError(f"capacities must list one number for each of 1 to {checks.MAX_RESOURCES:,} resources")
    return values.astype(np.int64)


def _resources_of(resource_of: Any, n_resources: int) -> Ints:
    listed = np.arange(n_resources) if resource_of is None else resource_of
    resources = checks.array("resource_of", listed, 0, n_resources - 1, integral=True)
    if resources.ndim != 1 or not resources.size:
        raise ValueError("resource_of must list the resource that each product uses")
    return resources.astype(np.int64)
