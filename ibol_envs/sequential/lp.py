"""The LP of sequential offers with many products, where one new list a segment would take hundreds of rounds.

A *list* is a segment, and then the products that it is offered, in order, padded with −1. The LP over all lists
is solved by column generation, from a good start and with many new lists a round.

The start comes from a relaxation that only says how many customers get each product in each turn, and so lets a
customer be offered one product twice. Where no product has a large share of the stock, lists without repeats can make
the same offers, and the start is the optimum.
"""

from typing import NamedTuple

import numpy as np

from ..core.lp import FluidLP, Optimum, shrinkage, solve_packing
from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.compiled import inline, kernel

_GAP = 1e-9
_AT_ONCE, _EACH_TURN, _RELAXED_ROUNDS = 30_000, 4, 40
_STEADYING, _IDLE_ROUNDS, _MOST_ROUNDS = 0.7, 4, 300


class _Demand(NamedTuple):
    """`chances` and `patience` have a row for each of the LP's contexts."""

    lp: FluidLP
    chances: Floats
    patience: Ints


class _Prices(NamedTuple):
    """Those of the products, and what a customer of each segment is worth."""

    products: Floats
    segments: Floats


def solve_large(lp: FluidLP, chances: Floats, patience: Ints) -> Optimum | None:
    """None if the answer is not exact."""
    demand = _Demand(lp, np.where(lp.capacities * lp.rewards > 0, chances, 0.0), patience)
    if not demand.chances.any():
        return None
    offers, prices = _relaxed(demand)
    lists, customers = _as_lists(demand, offers)
    idle, bound, steady = np.zeros(len(lists)), np.inf, prices
    for _ in range(_MOST_ROUNDS):
        # The LP's prices swing from round to round, so lists are also sought near the best prices so far.
        between = _Prices(*(_STEADYING * old + (1 - _STEADYING) * new for old, new in zip(steady, prices, strict=True)))
        found = [_gaining_lists(demand, tried) for tried in (between, prices)]
        for _, tried in found:
            if (value := float(lp.capacities @ tried.products + lp.counts @ tried.segments)) < bound:
                bound, steady = value, tried
        sold = _sales(demand, lists, customers)
        if bound <= lp.rewards @ sold * (1.0 + _GAP):
            best = lp.solution(sold, np.where(lp.capacities > 0, steady.products, np.inf))
            return best if lp.is_exact(best, sold) else None
        lists = np.concatenate([lists[idle < _IDLE_ROUNDS], *(new for new, _ in found)])
        idle = np.r_[idle[idle < _IDLE_ROUNDS], np.zeros(sum(len(new) for new, _ in found))]
        customers, prices = _best_mix(demand, lists)
        idle = np.where(customers > 0, 0, idle + 1)
    return None


def _bought(demand: _Demand, lists: Ints) -> Floats:
    """The chance of a sale at each place of each list."""
    chances = np.where(lists[:, 1:] >= 0, demand.chances[lists[:, :1], lists[:, 1:]], 0.0)
    chances[:, 1:] *= np.cumprod(1.0 - chances[:, :-1], axis=1)
    return chances


def _sales(demand: _Demand, lists: Ints, customers: Floats) -> Floats:
    """What these lists sell, once they are cut down to the customers and the stock that there are."""
    lp, segments = demand.lp, lists[:, 0]
    customers = (
        customers * shrinkage(np.bincount(segments, customers, len(lp.counts)).astype(float), lp.counts)[segments]
    )
    sales = (_bought(demand, lists) * customers[:, None]).ravel()
    return lp.within_stock(np.bincount(np.maximum(lists[:, 1:], 0).ravel(), sales, len(lp.rewards)).astype(float))


def _best_mix(demand: _Demand, lists: Ints) -> tuple[Floats, _Prices]:
    """How many customers to give each list."""
    lp, bought, n = demand.lp, _bought(demand, lists), len(demand.lp.rewards)
    (row, place), every = np.nonzero(bought), np.arange(len(lists))
    entries = np.r_[bought[row, place], np.ones(len(lists))], np.r_[lists[row, 1 + place], n + lists[:, 0]]
    gains = (bought * lp.rewards[lists[:, 1:]]).sum(axis=1)
    customers, prices = _solve(gains, *entries, np.r_[row, every], np.r_[lp.capacities, lp.counts])
    return customers, _Prices(prices[:n], prices[n:])


def _solve(gains: Floats, entries: Floats, rows: Ints, columns: Ints, limits: Floats) -> tuple[Floats, Floats]:
    from scipy import sparse

    matrix = sparse.csc_array((entries, (rows, columns)), (len(limits), len(gains)))
    levels, prices = solve_packing(gains, matrix, limits, interior=True)
    return np.maximum(levels, 0.0), prices


def _relaxed(demand: _Demand) -> tuple[tuple[Ints, Ints, Ints, Floats], _Prices]:
    """The segment, turn, product and number of each offer that the relaxation makes, and its prices.

    It has a row for each product, and for each turn of each segment: no more are asked than refused in the turn before.
    """
    (lp, chances, patience), (m, n) = demand, demand.chances.shape
    longest, first = int(patience.max()), n + np.cumsum(patience) - patience
    limits = np.r_[lp.capacities, np.zeros(patience.sum())]
    limits[first] = lp.counts
    chosen, prices = np.zeros((longest, m, n), np.bool_), np.zeros(len(limits))
    (turn, segment, product), made = np.nonzero(chosen), np.zeros(0)
    for _ in range(_RELAXED_ROUNDS):
        if not _add_offers(demand, chosen, first, prices):
            break
        turn, segment, product = np.nonzero(chosen)
        chance, own, offers = chances[segment, product], first[segment] + turn, np.arange(len(turn))
        goes_on = np.flatnonzero(turn + 1 < patience[segment])
        entries = np.r_[chance, np.ones(len(turn)), chance[goes_on] - 1.0], np.r_[product, own, own[goes_on] + 1]
        made, prices = _solve(chance * lp.rewards[product], *entries, np.r_[offers, offers, goes_on], limits)
    kept = made > 0
    return (segment[kept], turn[kept], product[kept], made[kept]), _Prices(prices[:n], prices[first])


def _add_offers(demand: _Demand, chosen: Flags, first: Ints, prices: Floats) -> bool:
    """Mark the offers that gain most at the relaxation's prices, or all if they are few. False if none gains."""
    (lp, chances, patience), (m, n), before = demand, demand.chances.shape, np.count_nonzero(chosen)
    margins, least = chances * (lp.rewards - prices[:n]), _GAP * lp.rewards.max()
    for turn, own in enumerate(chosen):
        row = first + np.minimum(turn, patience - 1)
        later = np.where(turn + 1 < patience, prices[np.minimum(row + 1, len(prices) - 1)], 0.0)
        possible = (chances > 0) & (turn < patience)[:, None] & ~own
        gains = np.where(possible, margins + (1.0 - chances) * later[:, None] - prices[row, None], 0.0)
        leading = np.full((m, n), chosen.size <= _AT_ONCE)
        leading[gains.argmax(axis=0), np.arange(n)] = True
        np.put_along_axis(leading, np.argpartition(-gains, _EACH_TURN, axis=1)[:, :_EACH_TURN], True, axis=1)
        own |= leading & (gains > least)
    return bool(np.count_nonzero(chosen) > before)


def _as_lists(demand: _Demand, offers: tuple[Ints, Ints, Ints, Floats]) -> tuple[Ints, Floats]:
    """Lists without repeats, and their customers, that make as many of the relaxation's offers as they can."""
    (segments, turns, products, made), lists, customers = offers, [], []
    for segment in np.unique(segments).tolist():
        own = segments == segment
        offered, column = np.unique(products[own], return_inverse=True)
        left, refused = np.zeros((demand.patience[segment], len(offered))), 1.0 - demand.chances[segment, offered]
        left[turns[own], column] = made[own]
        while left[0].any():
            taken: list[int] = []
            for turn_left in left:
                others = turn_left.copy()
                others[taken] = 0.0
                if not others.any() or (taken and refused[taken[-1]] == 0):
                    break
                taken.append(int(others.argmax()))
            places, reached = (np.arange(len(taken)), taken), np.cumprod([1.0, *refused[taken[:-1]]])
            room = left[places] / reached
            left[places] = np.where(room > room.min(), (room - room.min()) * reached, 0.0)
            lists.append([segment, *offered[taken], *[-1] * (demand.patience.max() - len(taken))])
            customers.append(room.min())
    return np.array(lists, np.int64).reshape(-1, 1 + demand.patience.max()), np.array(customers)


class _ListSearch(NamedTuple):
    """`ranked` holds the products of positive value, falling. `worth` and `offered` serve the dynamic programme."""

    chances: Floats
    patience: Ints
    values: Floats
    ranked: Ints
    stock: Floats
    worth: Floats
    offered: Flags


def _gaining_lists(demand: _Demand, prices: _Prices) -> tuple[Ints, _Prices]:
    """New lists, and the prices with what each segment's best list is really worth at them."""
    (m, n), longest = demand.chances.shape, int(demand.patience.max())
    values = np.maximum(demand.lp.rewards - prices.products, 0.0)
    ranked = np.argsort(-values, kind="stable")[: np.count_nonzero(values)]
    tables = demand.lp.capacities.copy(), np.zeros(1 + longest), np.zeros((n, 1 + longest), np.bool_)
    lists, best = np.zeros((m + n + 1, 1 + longest), np.int64), np.zeros(m)
    search = _ListSearch(demand.chances, demand.patience, values, ranked, *tables)
    count = _find_lists(search, prices.segments * (1.0 + _GAP), lists, best)
    return lists[:count], _Prices(prices.products, best)


@kernel
def _find_lists(search: _ListSearch, to_beat: Floats, lists: Ints, best: Floats) -> int:
    """Each segment's best list. Then segments take turns, each with the stock that the lists since have left."""
    for segment in range(len(best)):
        best[segment] = _best_list(search, segment, lists[segment])
    count, before = len(best), 0
    while count > before:
        before = count
        for segment in range(len(best)):
            if to_beat[segment] < np.inf and _best_list(search, segment, lists[count]) > to_beat[segment]:
                _use_up(search.stock, search.chances[segment], lists[count, 1:])
                count += 1
            else:
                to_beat[segment] = np.inf
    return count


@inline
def _use_up(stock: Floats, chances: Floats, offers: Ints) -> None:
    """Give a list to as many customers as it takes to sell one of its products out."""
    customers, scarcest, reached = np.inf, offers[0], 1.0
    for product in offers:
        if product >= 0:
            if stock[product] < customers * reached * chances[product]:
                customers, scarcest = stock[product] / (reached * chances[product]), product
            reached *= 1.0 - chances[product]
    for product in offers:
        if product >= 0:
            stock[product] -= customers * chances[product]
            customers *= 1.0 - chances[product]
    stock[scarcest] = 0.0


@inline
def _best_list(search: _ListSearch, segment: int, found: Ints) -> float:
    """`SequentialRules.best_action` for products that are already ranked. Returns the list's worth."""
    worth, patience, chances = search.worth, search.patience[segment], search.chances[segment]
    worth[:] = 0.0
    for rank in range(len(search.ranked) - 1, -1, -1):
        product = search.ranked[rank]
        chance = chances[product] * (search.stock[product] > 0.0)
        for left in range(patience, 0, -1):
            with_it = chance * search.values[product] + (1.0 - chance) * worth[left - 1]
            search.offered[rank, left] = chance > 0.0 and with_it > worth[left]
            worth[left] = max(worth[left], with_it)
    found[:], left = -1, patience
    found[0] = segment
    for rank in range(len(search.ranked)):
        if left > 0 and search.offered[rank, left]:
            found[1 + patience - left] = search.ranked[rank]
            left -= 1
    return float(worth[patience])
