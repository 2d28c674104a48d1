"""Stock and prices as a seller gives them for a problem that exists already: by name or by position."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..contextual.problem import finite_stock
from ..core import checks
from ..core.problem import Problem
from ..kernels.arrays import Floats, Ints
from ..network.problem import NetworkProblem
from ..reading.cells import text_of
from ..reading.names import Axis, Names, key
from ..reading.scenario import read_capacity
from ..reading.vectors import read_vector
from ..reading.words import RESOURCE, REWARD


def capacities_from(setting: Any, problem: Problem) -> Floats:
    if setting is None:
        return problem.capacities.astype(np.float64)
    given = read_capacity(setting, _resources(problem), integral=problem.sells_units, unlimited=True)
    return checks.shaped("capacity", finite_stock("capacity", given), (problem.n_resources,), "one per resource")


def rewards_from(setting: Any, problem: Problem) -> Floats:
    """Where a resource has several prices, those that a dict leaves out stay as they are."""
    rewards = np.array(problem.rewards)
    if setting is not None and problem.sells_units and not problem.multi_priced:
        given = read_vector("rewards", setting, _resources(problem), REWARD, checks.MAX_REWARD)
        rewards = checks.shaped("rewards", given, rewards.shape, "one per resource")
    elif setting is not None:
        items, prices = named_prices(
            "rewards", np.full(rewards.shape, setting) if np.isscalar(setting) else setting, problem
        )
        rewards[items] = prices
    return rewards


def _resources(problem: Problem) -> Axis:
    axis = Axis("resource", RESOURCE, problem.resource_names, "the log")
    axis.listed = set(map(key, problem.resource_names))  # So that none is taken for a total.
    return axis


def named_units(setting: str, given: Any, problem: Problem) -> tuple[Ints, Floats]:
    """Some resources, and an amount of each."""
    names = Names("the problem", problem.resource_names)
    entries = _pairs(given, names)
    return _amounts(setting, given, entries, problem.n_resources, checks.MAX_CAPACITY, problem.sells_units)


def named_prices(setting: str, given: Any, problem: Problem) -> tuple[Ints, Floats]:
    """Some entries of `problem.rewards`, and a price for each.

    A hotel's room takes a list of its fares. A network's offer goes by its name, or by the pair of its type and name.
    """
    entries = _offers(given, problem) if isinstance(problem, NetworkProblem) else _products(given, problem)
    return _amounts(setting, given, entries, len(problem.rewards), checks.MAX_REWARD, False)


def _amounts(
    setting: str, given: Any, entries: Iterator[tuple[int, Any]], size: int, most: float, integral: bool
) -> tuple[Ints, Floats]:
    """`entries` is asked only if `given` has names."""
    if not hasattr(given, "items"):
        values = checks.array(setting, given, 0, most, integral=integral)
        if values.ravel().shape != (size,):
            raise ValueError(f"{setting} must be a dict by name, or a list of {size:,} numbers, not {given!r:.60}")
        return np.arange(size), values.ravel()
    check: Any = checks.whole if integral else checks.number
    found: dict[int, float] = {}
    for place, value in entries:
        if place in found:
            raise ValueError(f"{setting} gives two amounts for one entry, {found[place]:g} and {value}. Keep one")
        found[place] = check(f"each amount in {setting}", value, 0, most)
    return np.array(list(found), np.int64), np.array(list(found.values()), np.float64)


def _place(name: Any, names: Names, noun: str) -> int:
    """A number is a position, unless it is one of the names."""
    place = names.find(text_of(name))
    is_position = isinstance(name, numbers.Integral) and not any(map(str.isdecimal, names.places))
    if place < 0 and not (is_position and 0 <= name < len(names.names)):
        raise ValueError(names.lacks(noun, text_of(name)))
    return place if place >= 0 else int(name)


def _pairs(given: Any, names: Names) -> Iterator[tuple[int, Any]]:
    return ((_place(name, names, "resource"), value) for name, value in _items(given))


def _items(given: Any) -> Any:
    return given.items() if hasattr(given, "items") else ()


def _products(given: Any, problem: Problem) -> Iterator[tuple[int, Any]]:
    for resource, value in _pairs(given, Names("the problem", problem.resource_names)):
        products, prices = np.flatnonzero(problem.resource_of == resource).tolist(), np.ravel(value).tolist()
        if len(prices) != len(products):
            name, now = problem.resource_names[resource], problem.rewards[products].tolist()
            raise ValueError(f"{name!r} is sold at {now}. Give as many prices, not {value!r}")
        yield from zip(products, prices, strict=True)


def _offers(given: Any, problem: NetworkProblem) -> Iterator[tuple[int, Any]]:
    types, keys = Names("the problem", problem.type_names), np.array(list(map(key, problem.offer_names)), object)
    for label, price in _items(given):
        kind, name = label if isinstance(label, tuple) and len(label) == 2 else (None, label)
        among = slice(None) if kind is None else slice(*problem.first_offer[_place(kind, types, "type") :][:2])
        offers = np.arange(len(keys))[among]
        names = Names("the problem" if kind is None else f"the offers of {kind!r}", problem.offer_names[among])
        place = _place(name, names, "offer")
        offers = offers[[place]] if names.find(text_of(name)) < 0 else offers[keys[among] == keys[among][place]]
        if np.ptp(problem.rewards[offers]):
            example = (problem.type_names[problem.type_of[offers[0]]], name)
            raise ValueError(f"the offer {name!r} has other prices for other types. Name the type too, as in {example}")
        yield from ((offer, price) for offer in offers.tolist())
