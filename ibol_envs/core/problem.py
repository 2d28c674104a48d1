"""The public half of an episode: everything that an agent may know in advance."""

import copy
import math
import operator
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from ..kernels.arrays import Array, Flags, Floats, Ints, Observation, Singles, Words, frozen
from ..kernels.compiled import kernel
from . import checks, lp
from .contexts import ContextKind, show_context
from .observations import Layout
from .rules import Rules, Scratch
from .stock import Stock


class Problem:
    """Capacities, rewards and the rules of the game, without the probabilities or the arrivals.

    Attributes:
        capacities: Units of each resource.
        rewards: What a sale of each product earns.
        resource_of: The resource that each product uses.
        horizon: The number of customers if it is revealed, else None.
        option_shape: The shape of the unknown parameters.
        pass_action: The action that offers nothing.

    The defaults here suit a `Discrete` space whose last action passes; other spaces override `encode` and `decode`.
    """

    name: ClassVar[str]
    bernoulli: ClassVar[bool] = True
    """Whether each unknown parameter is the probability that a trial of its option succeeds."""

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
        self.capacities: Ints = frozen(capacities_of(capacities))
        self.resource_of: Ints = frozen(np.arange(len(self.capacities)) if resource_of is None else resource_of)
        self.n_resources, self.n_products = len(self.capacities), len(self.resource_of)
        prices = checks.array("rewards", rewards, 0, checks.MAX_REWARD)
        self.rewards: Floats = frozen(checks.shaped("rewards", prices, (self.n_products,), "one per product"))
        self.resource_names = [f"resource {i}" for i in range(self.n_resources)]
        self.horizon = None if horizon is None else checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)

    @property
    def rules(self) -> Rules:
        """The model's rules. Rules that need working arrays are made afresh here, so that threads never share them."""
        return self._rules

    def with_horizon(self, horizon: int) -> Self:
        """The same problem, with the number of customers revealed."""
        revealed = copy.copy(self)
        revealed.horizon = horizon
        if self.horizon is None:
            vars(revealed).pop("layout", None)
        return revealed

    @property
    def top_rewards(self) -> Floats:
        """The most that a unit of each resource can earn."""
        top = np.zeros(self.n_resources)
        np.maximum.at(top, self.resource_of, self.rewards)
        return top

    @property
    def usual_rates(self) -> Floats:
        """What `iid` arrivals use: the chance that a customer accepts each resource, or each segment's weight."""
        return np.full(self.context_kind.size, 0.5)

    # Actions

    @property
    def action_length(self) -> int:
        """The length of an action inside kernels."""
        return 1

    @cached_property
    def mask_length(self) -> int:
        space = self.action_space
        return int(space.n if isinstance(space, spaces.Discrete) else np.sum(space.nvec))  # type: ignore[attr-defined]

    @property
    def pass_action(self) -> Any:
        return self.mask_length - 1

    def encode(self, action: Any, encoded: Ints) -> None:
        """Write an action of `action_space` in the form that kernels take."""
        encoded[0] = self._index(action)

    def encode_batch(self, actions: Any, encoded: Ints) -> None:
        encoded[:, 0] = self._bounded(actions, (len(encoded),), self.mask_length)

    def decode(self, encoded: Ints) -> Any:
        return int(encoded[0])

    def describe(self, encoded: Ints) -> str:
        return "pass" if encoded[0] == self.pass_action else f"action {encoded[0]}"

    def describe_context(self, context: Words) -> str:
        return self.context_kind.describe(context)

    def _index(self, action: Any) -> int:
        try:
            index = operator.index(action)
        except TypeError:
            index = -1
        if not 0 <= index < self.mask_length:
            raise ValueError(f"action {action!r} is outside the action space {self.action_space}")
        return index

    def _vector(self, action: Any, length: int, bound: int) -> Array:
        values = np.asarray(action)
        # For one short vector, sorting in Python takes a fraction of the time of NumPy's min and max.
        entries = sorted(values.tolist()) if values.shape == (length,) and values.dtype.kind in "biu" else [-1]
        return values if entries[0] >= 0 and entries[-1] < bound else self._bounded(values, (length,), bound)

    def _bounded(self, actions: Any, shape: tuple[int, ...], bound: int) -> Array:
        values = np.asarray(actions)
        if values.shape != shape or values.dtype.kind not in "biu" or values.min() < 0 or values.max() >= bound:
            raise ValueError(
                f"action outside the action space {self.action_space}: expected integers from 0 to {bound - 1} "
                f"with shape {shape}, got {np.array2string(values, threshold=20)}"
            )
        return values

    # Observations

    def initial_fields(self) -> dict[str, Array]:
        """Each field of the observation before the first customer."""
        fields = {
            "capacity": np.log1p(self.capacities) / math.log1p(checks.MAX_CAPACITY),
            "context": np.zeros(self.context_kind.n_features),
            "estimates": np.zeros(self.n_options),
            "inventory": self.capacities > 0,
            "prices": self.rewards / (self.rewards.max() or 1.0),
            "uncertainty": np.ones(self.n_options),
        }
        return fields if self.horizon is None else {**fields, "time_left": np.ones(1)}

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.initial_fields())

    def observation(self, context: Any, remaining: Any) -> dict[str, Singles]:
        """An observation for feeding an agent without an environment.

        Args:
            context: The customer's row of 0s and 1s, or their segment number.
            remaining: The units left of each resource.

        Built-in agents keep their own counts, so `estimates` and `uncertainty` stay at their initial values.
        """
        units = checks.array("remaining", remaining, 0, checks.MAX_CAPACITY, integral=True)
        units = checks.shaped("remaining", units, (self.n_resources,), "one per resource")
        if (units > self.capacities).any():
            raise ValueError(f"remaining must not exceed the capacities {self.capacities.tolist()}")
        fields = self.layout.split(self.layout.initial.copy())
        show_context(self.context_kind, self.context_kind.pack("context", [context])[0], fields["context"])
        fields["inventory"][:] = units / np.maximum(self.capacities, 1)
        return fields

    def action_mask(self, observation: Observation) -> Flags:
        """The actions that can still earn something, and passing. A batch of observations gives a batch of masks."""
        features, inventory = (self.layout.field(observation, name) for name in ("context", "inventory"))
        rows = np.ascontiguousarray(np.atleast_2d(features), np.float32)
        values = np.ascontiguousarray(self.rewards * (np.atleast_2d(inventory)[:, self.resource_of] > 0))
        if len(rows) != len(values) or rows.ndim != 2:
            raise ValueError("the observation's context and inventory must have the same number of rows")
        masks = np.empty((len(rows), self.mask_length), np.bool_)
        _fill_masks(self._rules, self.context_kind, rows, values, self.new_context(), masks)
        return masks.reshape(*features.shape[:-1], -1)

    # Planning

    def best_action(self, observation: Observation, values: Any, parameters: Any) -> Any:
        """The action of greatest expected value, if sales were worth `values` and `parameters` were the truth."""
        worth = checks.array("values", values, -math.inf, math.inf)
        guess = checks.array("parameters", parameters, 0, math.inf)
        guess = guess.reshape(self.option_shape) if guess.shape == (self.n_options,) else guess
        action = self.new_scratch().action
        _best_action(
            self.rules,
            self.context_kind,
            np.ascontiguousarray(self.layout.field(observation, "context"), np.float32).ravel(),
            checks.shaped("values", worth, (self.n_products,), "one per product"),
            checks.shaped("parameters", guess, self.option_shape, "one per option").ravel(),
            self.new_context(),
            action,
        )
        return self.decode(action)

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> lp.Optimum:
        """The fluid LP for `counts` customers of each context. Models with a faster exact method override this."""
        return lp.generate_columns(self, contexts, counts, parameters, capacities)

    # Working arrays for kernels

    def new_stock(self) -> Stock:
        return Stock(self.capacities, np.zeros(self.n_resources, np.int64), self.resource_of, self.rewards)

    def new_context(self) -> Words:
        return np.zeros(self.context_kind.n_words, np.uint64)

    def new_scratch(self) -> Scratch:
        return Scratch(
            action=np.zeros(self.action_length, np.int64),
            sold=np.zeros(self.n_products, np.int64),
            options=np.zeros(self.n_options, np.int64),
            hits=np.zeros(self.n_options, np.bool_),
            chances=np.zeros(self.n_products),
        )


def capacities_of(capacities: Any) -> Ints:
    """Validate a list with the capacity of each resource."""
    values = checks.array("capacities", capacities, 0, checks.MAX_CAPACITY, integral=True)
    if values.ndim != 1 or not 1 <= len(values) <= checks.MAX_RESOURCES:
        raise ValueError(f"capacities must list one number for each of 1 to {checks.MAX_RESOURCES:,} resources")
    return values.astype(np.int64)


@kernel
def _fill_masks(rules: Rules, kind: ContextKind, rows: Singles, values: Floats, context: Words, masks: Flags) -> None:
    for row in range(len(rows)):
        kind.parse(rows[row], context)
        rules.mask(context, values[row], masks[row])


@kernel
def _best_action(
    rules: Rules, kind: ContextKind, features: Singles, values: Floats, parameters: Floats, context: Words, action: Ints
) -> None:
    kind.parse(features, context)
    rules.best_action(context, values, parameters, action)
