"""`IBOLHotel-v0`."""

import functools
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..arrivals import Market, Phase
from ..arrivals.found import replays_found
from ..arrivals.phases import draw_phases, steady
from ..arrivals.setting import Arrivals
from ..core import checks
from ..core.env import IBOLEnv
from ..core.instance import Instance
from ..core.scenario import Scenario
from ..core.vector import IBOLVectorEnv
from ..kernels.arrays import Array, Floats
from ..kernels.generators import side_by_side
from ..reading.names import Axis
from ..reading.scenario import SCENARIO_SETTINGS, read_capacity
from ..reading.words import RESOURCE, SEGMENT
from .fares import fares_by_room
from .figures import Hotel, load_hotel
from .problem import USUAL_FARES, HotelProblem

GUESTS = 231


class HotelInstance(Instance):
    @cached_property
    def types(self) -> Array:
        """Each guest's type."""
        return self.problem.context_kind.unpack(self.words)

    @cached_property
    def contexts(self) -> Array:
        """Each guest's features: a constant, then the type one-hot."""
        return np.column_stack(
            [np.ones(self.horizon), self.types[:, None] == np.arange(self.problem.context_kind.size)]
        )

    @property
    def attractions(self) -> Floats:
        """The true MNL weights, types × products."""
        return self.parameters


@steady
def _by_lead_time(hotel: Hotel, rng: Generator, horizon: int, market: Market) -> list[Phase]:
    """Guests drawn from the mix of types at each lead time, earliest bookings first."""
    return [Phase(stretch["share"], stretch["mix"]) for stretch in hotel.lead_times]


def _natural(hotel: Hotel, rng: Generator, horizon: int, market: Market) -> Any:
    """One real night's bookings in order, stretched to the horizon; `lead-time` for a hotel that lists no nights."""
    nights = list(hotel.nights.values())
    # A night is as likely as it is large: no booking is left out, and a night of three guests is rare.
    sizes = np.array([len(night) for night in nights])
    night = np.array(nights[rng.choice(len(nights), p=sizes / sizes.sum())])
    return night[((np.arange(horizon) + 0.5) * len(night) / horizon).astype(np.int64)]


def _price_sensitive_first(hotel: Hotel, rng: Generator, horizon: int, market: Market) -> Array:
    """The usual mix of guests, ordered by how much of their attraction goes to fares below a room's highest."""
    problem = market.problem
    attractions = market.parameters.reshape(problem.option_shape)
    discounted = problem.rewards < problem.top_rewards[problem.resource_of]
    sensitivity = attractions @ discounted / np.maximum(attractions.sum(axis=1), 1e-300)
    guests = draw_phases(rng, horizon, market, [Phase(1.0, market.usual_rates)])[:, 0]
    return guests[np.argsort(-sensitivity[guests], kind="stable")]


HOTEL_ARRIVALS = {"natural": _natural, "lead-time": _by_lead_time, "price-sensitive-first": _price_sensitive_first}


@side_by_side
def _draw_attractions(mean: Floats, uncertainty: float, rng: Generator) -> Floats:
    deviations = rng.uniform(-uncertainty, uncertainty, (1 + len(mean), mean.shape[1]))
    return mean * attraction_factors(deviations)


def true_table(setting: Any, problem: HotelProblem) -> Floats:
    values = checks.array("true_attractions", setting, 0, 1e18)
    return checks.shaped("true_attractions", values, problem.option_shape, "types × products")


@side_by_side
def _given(attractions: Floats, rng: Generator) -> Floats:
    return attractions.copy()


def attraction_factors(deviations: Floats) -> Floats:
    """From a row of deviations that all types share, and then a row for each."""
    factors: Floats = np.exp(deviations[..., :1, :] + deviations[..., 1:, :])
    return factors


class HotelEnv(IBOLEnv):
    """The paper's hotel: offer an assortment of rooms and fares to guests whose tastes must be learned.

    ## Description
    A guest of type x takes offered product j with probability v_xj / (v_0 + Σ offered v). The coefficients behind v
    are redrawn each episode from a uniform prior that agents know. Sold-out rooms drop out of the assortment.

    ## Action Space
    `MultiDiscrete([2] * 8)`, or `Discrete(256)` with bit j for product j. Under a constraint it is `Discrete` over
    the rows of `problem.assortments`. The empty assortment passes.

    ## Observation Space
    `context` is a constant and the type, one-hot. `prior`, `estimates` and `uncertainty` have an entry per type and
    product; the first two are v / (v + v_0), at the prior's centre and as observed.

    ## Rewards
    The fare paid.

    ## Episode End
    The last guest terminates the episode. Nothing truncates it.

    ## Arguments
    See `settings`, or `ibol list`.
    """

    own_arrivals: ClassVar = HOTEL_ARRIVALS
    settings: ClassVar = {
        "inventory_scale": "Rooms per guest: a category has inventory_scale × horizon × its share, and at least 1.",
        "no_purchase_weight": "The MNL weight of leaving. A fitted type's attractions sum to 19.",
        "uncertainty": "Each coefficient is uniform within ± this of its mean.",
        "fares": "'doubled-low' (high = 2 × low), 'doubled-high' (2 × the listed high), 'listed', or prices by room.",
        "hotel": "A file from `ibol fit-hotel`, or a Hotel. By default the one fitted to the paper's data.",
        "discrete_actions": "Number the assortments instead of taking a 0/1 vector.",
        "arrivals": SCENARIO_SETTINGS["arrivals"],
        "horizon": f"Number of guests, or [shortest, longest] ({GUESTS}, unless arrivals set it).",
        "capacity": "Rooms per category, in place of inventory_scale.",
        "one_fare_per_room": "Allow at most one fare per room. Actions are then the feasible assortments.",
        "max_offers": "Allow at most this many products. Actions are then the feasible assortments.",
        "reveal_horizon": SCENARIO_SETTINGS["reveal_horizon"],
        "order": SCENARIO_SETTINGS["order"],
        "true_attractions": "An array of types × products, in place of a draw from the prior. Agents are not told.",
    }

    @replays_found
    def __init__(
        self,
        inventory_scale: float = 0.3,
        no_purchase_weight: float = 40.0,
        uncertainty: float = 1.0,
        fares: Any = USUAL_FARES,
        hotel: Any = None,
        discrete_actions: bool = False,
        arrivals: Any = "natural",
        horizon: Any = None,
        capacity: Any = None,
        one_fare_per_room: bool = False,
        max_offers: int | None = None,
        reveal_horizon: bool = False,
        order: str = "given",
        true_attractions: Any = None,
        **shared: Any,
    ) -> None:
        figures = load_hotel(hotel)
        named = {name: functools.partial(process, figures) for name, process in HOTEL_ARRIVALS.items()}
        if not figures.nights:
            named["natural"] = named["lead-time"]
        types = Axis("guest type", SEGMENT, figures.types, "the hotel")
        categories = Axis("room", RESOURCE | SEGMENT, figures.rooms, "the hotel")
        guests = Arrivals(
            arrivals, horizon, segmented=True, default_horizon=GUESTS, named=named, order=order, axis=types
        )
        rooms = checks.number("inventory_scale", inventory_scale, 0, 1_000) * guests.typical_horizon
        if capacity is None:
            capacity = [max(1, round(rooms * share / sum(figures.room_shares))) for share in figures.room_shares]
        capacities = checks.shaped(
            "capacity", read_capacity(capacity, categories), (len(figures.rooms),), "one per room"
        )
        fares = fares_by_room(fares, categories)
        problem = HotelProblem(
            figures, capacities, fares, no_purchase_weight, uncertainty, discrete_actions, one_fare_per_room, max_offers
        )
        truth = functools.partial(_draw_attractions, problem.mean_attractions, problem.uncertainty)
        if true_attractions is not None:
            truth = functools.partial(_given, true_table(true_attractions, problem))
        super().__init__(Scenario(problem, guests, truth, reveal_horizon, HotelInstance), **shared)


class HotelVectorEnv(IBOLVectorEnv):
    single = HotelEnv
