"""How each model's markets are drawn, many at a time. Every array here has a row for each market."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from ..contextual.generated import Generated
from ..core import checks
from ..core.population import UNGROUPED, Population
from ..core.problem import Problem
from ..hotel.env import attraction_factors, true_table
from ..kernels.arrays import Floats, Ints, frozen
from ..network.hub import CONNECTING_DISCOUNT, FARES
from .ranges import Span, Uniforms

_HIGHEST_CHANCE, _HIDDEN = 0.95, "true_attractions"
_OFFERED = 0.25
"""Where offers are charged, the share of the customers whom a `stock` of 1 covers."""
TOP_FARE = 500.0
"""The dearest product of every hotel and network, so that a price is observed alike in each."""


class Drawn(NamedTuple):
    """Drawn markets, a row each. `chances` holds the true probabilities, flat, or a hotel's prior attractions.

    `truth` holds a hotel's true attractions. If it is None, they are drawn around `chances`.
    """

    capacities: Ints
    rewards: Floats
    chances: Floats
    truth: Floats | None = None


@dataclass
class Markets:
    """Draws matching markets, and is the other models' base. `problem` gives the sizes; see `env` for the ranges."""

    problem: Problem
    level: Span
    spread: Span
    reward_ratio: Span
    equal_rewards: float
    stock: Span
    chances_are: ClassVar[str] = "probabilities"
    chances_are_public: ClassVar[bool] = False
    usual_horizon: ClassVar[tuple[int, int]] = (1_000, 4_000)

    @property
    def population(self) -> Population:
        return UNGROUPED

    def draw(self, uniforms: Uniforms, horizons: Ints) -> Drawn:
        level = self.level.logarithmic(uniforms.take(1))
        chances, rewards = self.chances(uniforms, level).reshape(len(level), -1), self.rewards(uniforms)
        return Drawn(self.capacities(uniforms, level * horizons[:, None]), rewards, chances)

    def capacities(self, uniforms: Uniforms, sales: Floats) -> Ints:
        demand = sales * self.units_a_sale / self.problem.n_resources
        units = demand * self.stock.logarithmic(uniforms.take(1)) * (0.5 + uniforms.take(self.problem.n_resources))
        return np.maximum(np.rint(units), 1).astype(np.int64)

    @property
    def units_a_sale(self) -> float:
        return 1.0

    def chances(self, uniforms: Uniforms, level: Floats) -> Floats:
        return np.minimum(level * self.scattered(uniforms, self.problem.n_options), _HIGHEST_CHANCE)

    def rewards(self, uniforms: Uniforms) -> Floats:
        steepness = np.log(self.reward_ratio.logarithmic(uniforms.take(1))) * (uniforms.take(1) >= self.equal_rewards)
        rewards: Floats = np.exp(-steepness * uniforms.take(self.problem.n_resources))
        return rewards

    def scattered(self, uniforms: Uniforms, size: int) -> Floats:
        """Factors around 1. In half of the markets, some of them are cut to a fifth or less."""
        factors = 1.0 + self.spread.even(uniforms.take(1)) * (2.0 * uniforms.take(size) - 1.0)
        kept = np.where(uniforms.take(1) < 0.5, 1.0, 0.2 + 0.8 * uniforms.take(1))
        return np.where(uniforms.take(size) <= kept, factors, factors * 0.2 * uniforms.take(size))

    def tastes(self, uniforms: Uniforms, segments: int, size: int) -> Floats:
        """Segments × `size` factors. In two thirds of markets, each segment likes a prefix of one random order."""
        factors = 1.0 + self.spread.even(uniforms.take(1, 1)) / 3.0 * (2.0 * uniforms.take(segments, size) - 1.0)
        reach = np.linspace(size, 1, segments).round()[uniforms.take(segments).argsort(kind="stable")]
        liked = uniforms.take(1, size).argsort(kind="stable") < reach[..., None]
        nested = np.where(liked, factors, factors * 0.1 * uniforms.take(segments, size))
        return np.where(
            uniforms.take(1, 1) < 2 / 3, nested, self.scattered(uniforms, segments * size).reshape(nested.shape)
        )

    def truth(self, drawn: Drawn, uniforms: Uniforms) -> Floats:
        return drawn.chances

    def problem_of(self, drawn: Drawn) -> Problem:
        """What agents are told of the first market."""
        return self.problem.restocked(drawn.capacities[0], drawn.rewards[0])

    def shown(self, drawn: Drawn) -> dict[str, Floats]:
        """The fields of the first observation that differ from market to market."""
        return self.problem.market_fields(drawn.capacities, drawn.rewards)

    def as_setting(self, drawn: Drawn) -> dict[str, Any]:
        """The first market, as a mixed environment's `market` takes it."""
        stock = {"capacity": drawn.capacities[0].tolist(), "rewards": drawn.rewards[0].tolist()}
        return stock | {self.chances_are: self.chances_as_setting(drawn.chances[0])}

    def chances_as_setting(self, chances: Floats) -> Any:
        return chances.reshape(self.problem.option_shape).tolist()

    def as_fixed_settings(self, drawn: Drawn) -> dict[str, Any]:
        """The first market, as settings of the model's fixed (not mixed) environment."""
        return self.as_setting(drawn)

    def read(self, setting: Any) -> Drawn:
        problem, keys = self.problem, ["capacity", "rewards", self.chances_are]
        if not isinstance(setting, dict) or set(setting) != set(keys):
            raise ValueError(f"market must be a dict with {', '.join(keys)}, as stress(adversary='market') finds")
        capacities = _read_part(setting, "capacity", problem.capacities.shape, 1, checks.MAX_CAPACITY)
        rewards = _read_part(setting, "rewards", problem.rewards.shape, 0, checks.MAX_REWARD)
        return Drawn(capacities.astype(np.int64), rewards, self.read_chances(setting))

    def read_chances(self, setting: dict[str, Any]) -> Floats:
        return _read_part(setting, self.chances_are, self.problem.option_shape, 0, 1 if self.problem.bernoulli else 1e9)


def _read_part(setting: dict[str, Any], key: str, shape: tuple[int, ...], low: float, high: float) -> Floats:
    values = checks.array(f"market's {key}", setting[key], low, high, integral=key == "capacity")
    return checks.shaped(f"market's {key}", values, shape, "by the sizes that are set").reshape(1, -1)


class RecommendationMarkets(Markets):
    def chances(self, uniforms: Uniforms, level: Floats) -> Floats:
        return np.minimum(level[..., None] * self.tastes(uniforms, *self.problem.option_shape), _HIGHEST_CHANCE)


@dataclass
class HotelMarkets(Markets):
    """Each room has a low and a high fare. `level` scales the attractions, and the no-purchase weight is fixed."""

    problem: Any
    fare_gap: Span
    chances_are, chances_are_public = "attractions", True
    usual_horizon = (500, 2_000)

    def chances(self, uniforms: Uniforms, level: Floats) -> Floats:
        types, width = self.problem.context_kind.size, self.problem.uncertainty
        rooms, high = (
            self.tastes(uniforms, types, self.problem.n_resources),
            Span(0.1, 1.0).logarithmic(uniforms.take(types, 1)),
        )
        weights = np.stack([rooms, rooms * high], axis=-1).reshape(len(level), -1)
        odds = level / (1.0 - level) / (np.sinh(width) / width if width else 1.0)  # The prior's spread adds demand.
        attractions: Floats = weights * (
            types * self.problem.no_purchase_weight * odds / weights.sum(axis=1, keepdims=True)
        )
        return attractions

    def rewards(self, uniforms: Uniforms) -> Floats:
        low = super().rewards(uniforms)
        return _topped(np.stack([low, low * self.fare_gap.even(uniforms.take(self.problem.n_resources))], axis=-1))

    def truth(self, drawn: Drawn, uniforms: Uniforms) -> Floats:
        if drawn.truth is not None:
            return drawn.truth
        types, products = self.problem.option_shape
        deviations = self.problem.uncertainty * (2.0 * uniforms.take(1 + types, products) - 1.0)
        return drawn.chances * attraction_factors(deviations).reshape(len(deviations), -1)

    def problem_of(self, drawn: Drawn) -> Problem:
        problem: Any = super().problem_of(drawn)
        problem.mean_attractions = frozen(drawn.chances[0].reshape(problem.option_shape))
        return cast(Problem, problem)

    def shown(self, drawn: Drawn) -> dict[str, Floats]:
        return super().shown(drawn) | {"prior": self.problem.success_rates(drawn.chances)}

    def as_setting(self, drawn: Drawn) -> dict[str, Any]:
        hidden = None if drawn.truth is None else drawn.truth[0].reshape(self.problem.option_shape).tolist()
        return super().as_setting(drawn) | {_HIDDEN: hidden}

    def read(self, setting: Any) -> Drawn:
        public = dict(setting) if isinstance(setting, dict) else {}
        hidden = public.pop(_HIDDEN, None)
        return (
            super()
            .read(public)
            ._replace(truth=None if hidden is None else true_table(hidden, self.problem).reshape(1, -1))
        )

    def as_fixed_settings(self, drawn: Drawn) -> dict[str, Any]:
        market, rooms = self.as_setting(drawn), self.problem.resource_names
        fares = drawn.rewards[0].reshape(len(rooms), -1).tolist()
        hotel = {
            "rooms": rooms,
            "room_shares": market["capacity"],
            "fares": fares,
            "attractions": market["attractions"],
        }
        prior = {name: getattr(self.problem, name) for name in ("no_purchase_weight", "uncertainty")}
        return {"hotel": hotel, "fares": "listed", "capacity": market["capacity"], _HIDDEN: market[_HIDDEN], **prior}


@dataclass
class NetworkMarkets(Markets):
    """The default network's flights and types, with other fares, seats and demand."""

    problem: Any
    fare_gap: Span

    @property
    def units_a_sale(self) -> float:
        return float(self.problem.units_used.mean())

    def chances(self, uniforms: Uniforms, level: Floats) -> Floats:
        """Each fare step multiplies a type's acceptance by 0.7 to 1, or by 0 to 0.2 once past the type's budget."""
        types, steps = self.problem.n_options // len(FARES), len(FARES) - 1
        first, losses = (
            np.minimum(level * self.scattered(uniforms, types), _HIGHEST_CHANCE),
            uniforms.take(types, steps),
        )
        affordable = np.arange(1, 1 + steps) <= len(FARES) * uniforms.take(types, 1)
        kept = np.where(affordable, 1.0 - 0.3 * losses, 0.2 * losses)
        return np.concatenate([first[..., None], kept], axis=-1).cumprod(axis=-1)

    def rewards(self, uniforms: Uniforms) -> Floats:
        (item, resource, _), legs = self.problem.usage, super().rewards(uniforms)
        trips = np.add.reduceat(legs[:, resource], np.flatnonzero(np.diff(item, prepend=-1)), axis=1)[:, :: len(FARES)]
        fares = [trips * np.where(self.problem.units_used[:: len(FARES)] > 1, CONNECTING_DISCOUNT, 1.0)]
        for _ in range(len(FARES) - 1):
            fares.append(fares[-1] * self.fare_gap.even(uniforms.take(1)))
        return _topped(np.stack(fares, axis=-1))

    def as_fixed_settings(self, drawn: Drawn) -> dict[str, Any]:
        problem, (item, resource, _) = self.problem, self.problem.usage
        columns = {
            "type": np.array(problem.type_names)[problem.type_of[item]],
            "offer": np.array(problem.offer_names)[item],
            "resource": np.array(problem.resource_names)[resource],
            "reward": drawn.rewards[0, item],
            "probability": drawn.chances[0, item],
            "capacity": drawn.capacities[0, resource],
        }
        return {"offers": {role: values.tolist() for role, values in columns.items()}, "n_spokes": None}


@dataclass
class ContextualMarkets(Markets):
    """A market's `chances` are its customers' tastes, from which each customer's own chances follow."""

    generated: Generated
    nonlinear: float
    chances_are = "tastes"

    @property
    def population(self) -> Population:
        return self.generated

    def draw(self, uniforms: Uniforms, horizons: Ints) -> Drawn:
        level, rewards = self.level.logarithmic(uniforms.take(1)), self.rewards(uniforms)
        tastes = self.generated.draw_tastes(uniforms.take, level, rewards, self.nonlinear)
        takers: Any = _OFFERED if self.problem.charge == "offer" else level
        return Drawn(self.capacities(uniforms, takers * horizons[:, None]), rewards, tastes)

    def chances_as_setting(self, chances: Floats) -> Any:
        return self.generated.as_setting(chances)

    def read_chances(self, setting: dict[str, Any]) -> Floats:
        return self.generated.read(setting["tastes"])[None]


def _topped(fares: Floats) -> Floats:
    flat = fares.reshape(len(fares), -1)
    scaled: Floats = TOP_FARE * (flat / flat.max(axis=1, keepdims=True))
    return scaled
