"""The hotel as agents see it: fares, the prior on attractions, feasible assortments, and the LP."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from ..core import checks
from ..core.actions import Listed, Numbered, Vectors
from ..core.columns import generate_columns
from ..core.contexts import Segments
from ..core.lp import Optimum, shrinkage, solve_packing
from ..core.problem import Problem, capacities_of, market_fact
from ..kernels.arrays import Array, Floats, Ints, Words, frozen
from ..reading.notes import warn
from .figures import Hotel, load_hotel
from .rules import HotelRules

MAX_ASSORTMENTS = 65_536
MAX_UNCERTAINTY = 10.0


class _Unchosen(str):
    """A default that can be told from the same word, given."""


USUAL_FARES = _Unchosen("doubled-low")


class HotelProblem(Problem):
    """A hotel with given capacities. Build one to run an agent without an environment.

    Attributes:
        mean_attractions: Types × products, at the centre of the prior.
        uncertainty: A type's log-attraction to a product is that of the mean plus two independent terms, each uniform
            within ± this: one common to all types, and its own.
        assortments: The products of each action, as 0/1 rows, if the action space is `Discrete`; else no rows.
    """

    name = "hotel"
    sells_one_at_a_time = True
    suits_simplex = True
    bernoulli = False
    market_facts = (*Problem.market_facts, "mean_attractions")
    mean_attractions: Floats = market_fact()

    def __init__(
        self,
        hotel: Hotel,
        capacities: Any,
        fares: str | Sequence[Sequence[float]] = USUAL_FARES,
        no_purchase_weight: float = 40.0,
        uncertainty: float = 1.0,
        discrete_actions: bool = False,
        one_fare_per_room: bool = False,
        max_offers: int | None = None,
        horizon: int | None = None,
    ) -> None:
        if len(capacities_of(capacities)) != len(hotel.rooms):
            raise ValueError(f"capacities must list one number for each of the hotel's {len(hotel.rooms)} rooms")
        self.mean_attractions = frozen(np.array(hotel.attractions))
        self.type_shares: Floats = frozen(hotel.type_shares)
        self.no_purchase_weight = checks.number("no_purchase_weight", no_purchase_weight, 1e-3, 1e9)
        self.uncertainty = checks.number("uncertainty", uncertainty, 0, MAX_UNCERTAINTY)
        self.one_fare_per_room = checks.flag("one_fare_per_room", one_fare_per_room)
        room_of = np.repeat(np.arange(len(hotel.rooms)), [len(room) for room in hotel.fares])
        m = len(room_of)
        self.max_offers = m if max_offers is None else min(m, checks.whole("max_offers", max_offers, 1, 10**9))
        self.discrete = checks.flag("discrete_actions", discrete_actions) or one_fare_per_room or max_offers is not None
        self.assortments = frozen(self._enumerate(room_of) if self.discrete else np.zeros((0, m), np.int8))
        rules = HotelRules(self.no_purchase_weight, room_of, self.one_fare_per_room, self.max_offers, self.assortments)
        actions = spaces.Discrete(len(self.assortments)) if self.discrete else spaces.MultiDiscrete([2] * m)
        kind, shape = Segments(len(hotel.types), constants=1), self.mean_attractions.shape
        super().__init__(rules, kind, actions, shape, capacities, hotel.prices(fares), horizon, room_of)
        self.named(hotel.rooms, hotel.types)
        if isinstance(fares, _Unchosen):
            _report_replaced_fares(hotel, self.rewards, room_of)

    def _enumerate(self, room_of: Ints) -> Array:
        """The feasible assortments, ordered as binary numbers with bit j for product j."""
        rows = np.zeros((1, len(room_of)), np.int8)
        for product, room in enumerate(room_of):
            fits = rows.sum(axis=1) < self.max_offers
            if self.one_fare_per_room:
                fits &= ~rows[:, room_of == room].any(axis=1)
            if len(rows) + fits.sum() > MAX_ASSORTMENTS:
                raise ValueError(
                    f"the hotel has more than {MAX_ASSORTMENTS:,} assortments, the limit for discrete actions. "
                    "Lower max_offers, or drop discrete_actions and the constraints"
                )
            rows = np.vstack([rows, rows[fits] + (np.arange(len(room_of)) == product)])
        return rows

    @property
    def usual_rates(self) -> Floats:
        return self.type_shares

    @cached_property
    def _codec(self) -> Numbered:
        return Listed(self.action_space, self.assortments) if self.discrete else Vectors(self.action_space, nothing=0)

    def describe(self, encoded: Ints) -> str:
        fares: dict[int, list[str]] = {}
        for room, fare, offered in zip(self.resource_of.tolist(), self.rewards.tolist(), encoded.tolist(), strict=True):
            if offered:
                fares.setdefault(room, []).append(f"{fare:.0f}")
        return ", ".join(f"{self.resource_names[room]} {'/'.join(own)}" for room, own in fares.items()) or "pass"

    def initial_fields(self) -> dict[str, Array]:
        return {**super().initial_fields(), "prior": self.success_rates(self.mean_attractions)}

    def success_rates(self, attractions: Floats) -> Floats:
        """The chance that each product is taken if it is offered alone."""
        return attractions / (attractions + self.no_purchase_weight)

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Optimum:
        """Without constraints, Gallego, Ratliff and Shebalov's sales-based LP.

        Its variables are the expected sales s_xj and no-purchases u_x, with s_xj ≤ u_x v_xj / v_0. Where its
        numbers lie too far apart for an exact answer, column generation takes over.
        """
        if self.one_fare_per_room or self.max_offers < self.n_products:
            return super().solve(contexts, counts, parameters, capacities)
        from scipy import sparse

        odds = parameters.reshape(self.option_shape)[contexts[:, 0]].ravel() / self.no_purchase_weight
        types, pairs, n = len(contexts), len(odds), self.n_resources
        sale, (guest, product) = np.arange(pairs), np.divmod(np.arange(pairs), self.n_products)
        # Rows: rooms, then types, then pairs of type and product. Columns: sales, then no-purchases.
        rows = np.concatenate([self.resource_of[product], n + guest, n + np.arange(types), *[n + types + sale] * 2])
        columns = np.concatenate([sale, sale, pairs + np.arange(types), sale, pairs + guest])
        matrix = sparse.coo_array((np.concatenate([np.ones(3 * pairs + types), -odds]), (rows, columns)))
        objective = np.concatenate([self.rewards[product], np.zeros(types)])
        solution, prices = solve_packing(objective, matrix, np.concatenate([capacities, counts, np.zeros(pairs)]))
        lp, sales = self.fluid_lp(contexts, counts, parameters, capacities), solution[:pairs].reshape(types, -1)
        best = lp.solution(sales.sum(axis=0), prices[:n])
        possible = np.where(odds > 0, np.maximum(solution[:pairs], 0.0), 0.0).reshape(types, -1)
        guests = possible.sum(axis=1) + (possible / np.maximum(odds, 1e-300).reshape(types, -1)).max(axis=1)
        return best if lp.is_exact(best, shrinkage(guests, counts) @ possible) else generate_columns(lp)


def _report_replaced_fares(hotel: Hotel, prices: Floats, room_of: Ints) -> None:
    """The paper doubles the fares of its hotel. A user's own may well be meant as they are listed."""
    replaced = np.flatnonzero(prices != hotel.prices("listed"))
    if len(replaced) and hotel.fares != load_hotel().fares:
        room = room_of[replaced[0]]
        listed, sold = ("/".join(f"{fare:g}" for fare in own) for own in (hotel.fares[room], prices[room_of == room]))
        warn(
            f"fares: not given, so each fare is twice the one below, and {hotel.rooms[room]!r} sells at {sold}, not at "
            f'its own {listed}. Set fares="listed" to keep yours, or fares="{USUAL_FARES}" if this is meant.'
        )
