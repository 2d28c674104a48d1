"""What an observation holds, and where each field lies in the flat vector that kernels write."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..kernels.arrays import Array, Floats, Ints, Observation, Singles, Words
from ..kernels.compiled import by_class, optional
from . import checks
from .contexts import ContextKind, Features, show_context
from .tally import Tally, observed

SUMMARIES = ("estimates", "uncertainty")
"""The fields that sum up the answers so far. `estimates=False` drops them."""


class Offsets(NamedTuple):
    """Where the fields that change start in a flat observation; -1 for one that is absent.

    It is the usual *view*, which shows every option. A model may bring another, with these methods and the fields but
    `estimates` and `uncertainty`.
    """

    context: int
    context_end: int
    estimates: int
    inventory: int
    uncertainty: int
    time_left: int

    def show_trial(self, shown: Singles, tally: Tally, option: int) -> None:
        if self.estimates >= 0:
            shown[self.estimates + option], shown[self.uncertainty + option] = observed(tally, option)

    def show_offers(self, shown: Singles, stock: Any, tally: Tally, is_waiting: bool) -> None:
        pass


@by_class
def show_trial(view: Any, shown: Singles, tally: Tally, option: int) -> None:
    """Show that an option has been tried."""


@by_class
def show_offers(view: Any, shown: Singles, stock: Any, tally: Tally, is_waiting: bool) -> None:
    """Show the products for the customer at hand, or none if nobody is waiting."""


@optional
def fit_answer(view: Any, fit: Floats, context: Words, action: Ints, n_sold: int) -> None:
    """Add an answer to an episode's `fit`, if the view estimates by a regression and not by counts."""


@optional
def show_fit(view: Any, shown: Singles, fit: Floats) -> None:
    """Show that regression's estimates for the customer in `shown`."""


def market_fields(capacities: Array, rewards: Floats) -> dict[str, Floats]:
    """For one market, or for a row of each."""
    top = rewards.max(axis=-1, keepdims=True)
    return {"capacity": np.log1p(capacities) / math.log1p(checks.MAX_CAPACITY), "prices": rewards / (top + (top == 0))}


def initial_fields(
    capacities: Array, rewards: Floats, kind: ContextKind, n_options: int, timed: bool
) -> dict[str, Array]:
    fields = {
        **market_fields(capacities, rewards),
        "features" if isinstance(kind, Features) else "context": np.zeros(kind.n_features),
        "estimates": np.zeros(n_options),
        "inventory": capacities > 0,
        "uncertainty": np.ones(n_options),
    }
    return {**fields, "time_left": np.ones(1)} if timed else fields


def history_fields(action_size: int, n_products: int) -> dict[str, Array]:
    return {"last_action": np.zeros(action_size), "last_outcome": np.zeros(n_products), "last_reward": np.zeros(1)}


def in_order_of(names: list[str], remaining: Any) -> Any:
    """The values of a dict or a labelled Series, in the order of the resources. Anything else goes by position."""
    if not hasattr(remaining, "items"):
        return remaining
    given = {str(name).strip().casefold(): units for name, units in remaining.items()}
    keys = [name.casefold() for name in names]
    if not isinstance(remaining, Mapping) and (
        given.keys().isdisjoint(keys) or list(remaining.keys()) == list(range(len(keys)))
    ):
        return remaining
    if len(remaining) != len(keys) or given.keys() != set(keys):
        odd = sorted(given.keys() ^ set(keys))[:8]
        raise ValueError(
            f"remaining must name each resource once, as problem.resource_names does. They differ in {odd}"
        )
    return [given[name] for name in keys]


def with_mask(observation: Any, mask: Any) -> dict[str, Any]:
    """What `masks="observation"` gives. A flat observation goes under a key of its own."""
    return {"action_mask": mask, **(observation if isinstance(observation, dict) else {"observation": observation})}


class Layout:
    """Fields lie in alphabetical order, as `gymnasium.spaces.flatten` puts them.

    Attributes:
        customer: The name of the field that shows the customer. Every field is in [0, 1], unless this is `features`.
    """

    customer = "context"

    def __init__(self, initial: Mapping[str, Array]) -> None:
        self.initial: Singles = np.concatenate([initial[name].ravel() for name in sorted(initial)], dtype=np.float32)
        ends = np.cumsum([initial[name].size for name in sorted(initial)]).tolist()
        self.slices = {name: slice(*span) for name, *span in zip(sorted(initial), [0, *ends], ends, strict=False)}
        self.customer = "context" if "context" in initial else "features"

    def start(self, name: str) -> int:
        """Where a field starts in a flat observation; -1 if it is absent."""
        return int(self.slices[name].start) if name in self.slices else -1

    def offsets(self) -> Offsets:
        starts = map(self.start, Offsets._fields[2:])
        return Offsets(self.slices[self.customer].start, self.slices[self.customer].stop, *starts)

    def space(self, flatten: bool, mask_length: int = 0) -> spaces.Space[Any]:
        low, high = np.zeros_like(self.initial), np.ones_like(self.initial)
        if self.customer == "features":
            low[self.slices["features"]], high[self.slices["features"]] = -checks.MAX_FEATURE, checks.MAX_FEATURE

        def box(part: slice) -> spaces.Box:
            return spaces.Box(low[part], high[part], dtype=np.float32)

        fields = box(slice(None)) if flatten else {name: box(part) for name, part in self.slices.items()}
        # A Box, because skrl cannot read a MultiBinary.
        whole: Any = with_mask(fields, spaces.Box(0, 1, (mask_length,), np.int8)) if mask_length else fields
        return spaces.Dict(whole) if isinstance(whole, dict) else whole

    def build(self, kind: ContextKind, context: Any, capacities: Ints, remaining: Any) -> dict[str, Singles]:
        """The observation of a user's own customer and stock."""
        units = checks.array("remaining", remaining, 0, checks.MAX_CAPACITY, integral=True)
        units = checks.shaped("remaining", units, capacities.shape, "one per resource")
        if (units > capacities).any():
            raise ValueError(f"remaining must not exceed the capacities {capacities.tolist()}")
        fields = self.split(self.initial.copy())
        show_context(kind, kind.pack(self.customer, [context])[0], fields[self.customer])
        fields["inventory"][:] = units / np.maximum(capacities, 1)
        return fields

    def split(self, flat: Singles) -> dict[str, Singles]:
        """Views of one flat observation, or of a batch of them, by field."""
        return {name: flat[..., part] for name, part in self.slices.items()}

    def join(self, observation: Observation) -> Singles:
        """The flat form of an observation, or of a batch of them, in either form."""
        return np.concatenate([self.field(observation, name) for name in self.slices], axis=-1, dtype=np.float32)

    def field(self, observation: Observation, name: str) -> Array:
        """One field of an observation, or of a batch of them, in either form."""
        part = self.slices[name]
        if isinstance(observation, np.ndarray) and observation.shape[-1:] == self.initial.shape:
            return observation[..., part]
        try:
            values = np.asarray(observation[name])
        except (KeyError, IndexError, TypeError):
            if isinstance(observation, Mapping) and "observation" in observation:
                return self.field(observation["observation"], name)
            raise ValueError(f"the observation has no {name!r}. Build one with problem.observation(...)") from None
        if values.shape[-1:] != (part.stop - part.start,):
            raise ValueError(
                f"the observation's {name!r} has shape {values.shape}, but this problem's has "
                f"{part.stop - part.start} entries. Build one with problem.observation(...)"
            )
        return values
