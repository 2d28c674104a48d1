"""A log's rows in the terms of a problem, whose products and customers may be ordered or coded otherwise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..contextual.problem import ContextualProblem
from ..core.problem import Problem, numbered
from ..kernels.arrays import Array, Floats, Ints, Words
from ..reading.customers import code_columns
from ..reading.features import Cells, ColumnCode
from ..reading.names import Names, key
from ..reading.notes import about, some, warn
from ..recommendation.problem import RecommendationProblem
from .log import Log

_TABLED = (ContextualProblem, RecommendationProblem)
"""The models that a table can be a log of: an action is a product."""


class Rows(NamedTuple):
    """These fields of a `Log`."""

    words: Words
    offers: Ints
    taken: Ints


def rows_for(log: Log, problem: Problem) -> Rows:
    own = log.problem
    with about("log"):
        if not (isinstance(own, _TABLED) and isinstance(problem, _TABLED)):
            _check_alike(own, problem)
            return Rows(log.words, log.offers, log.taken)
        products = _places("resource", own.resource_names, problem.resource_names)
        offers, taken = np.append(products, problem.n_resources)[log.offers], np.append(products, -1)[log.taken]
        if own.context_kind == problem.context_kind and _customers_of(own) == _customers_of(problem):
            return Rows(log.words, offers, taken)
        contexts = _features(log, problem) if isinstance(problem, ContextualProblem) else _segments(log, problem)
        return Rows(problem.context_kind.pack("its customers", contexts), offers, taken)


def with_segments_as_features(log: Log) -> Log:
    """For agents that need features: each segment is one."""
    own, (cells,) = log.problem, log.columns
    problem = ContextualProblem(own.capacities, own.rewards, len(own.type_names), None, own.charge)
    problem.coding, coded = code_columns([cells], len(log))
    return replace(log, problem=problem.named(own.resource_names), words=problem.context_kind.pack("segments", coded))


def _customers_of(problem: Problem) -> object:
    coding = getattr(problem, "coding", None)
    return problem.type_names, coding and coding.columns


def _check_alike(own: Problem, problem: Problem) -> None:
    if own.name != problem.name:
        raise ValueError(f"it is of the {own.name} problem, and cannot teach an agent the {problem.name} problem")
    for fact in ("option_shape", "resource_names", "type_names", "resource_of", "type_of", "offer_names"):
        if not np.array_equal(getattr(own, fact, 0), getattr(problem, fact, 0)):
            raise ValueError(f"its problem and this one differ in {fact}. Take the problem from log.make_problem()")


def _places(noun: str, logged: list[str], names: list[str]) -> Ints:
    """The position among a problem's `names` of each of the log's."""
    if logged == names:
        return np.arange(len(names))
    known = Names("the problem", names)
    places = known.find_all(logged)
    if places.min() >= 0:
        return places
    if places.max() < 0:
        numbers = [key(name).removeprefix(f"{noun} ") for name in logged]
        if all(text.isdecimal() and int(text) < len(names) for text in numbers):
            if "0" not in numbers:
                warn(
                    f"its {noun}s {some(logged)} are taken for positions from 0. If they count from 1, lower them by 1."
                )
            return np.array(list(map(int, numbers)))
        if len(logged) == len(names) and names == numbered(noun, len(names)):
            warn(
                f"the problem's {noun}s have no names, so they are taken for {some(logged)}, in this order. To be "
                "sure, name them with problem.named(resources, segments)."
            )
            return np.arange(len(names))
    raise ValueError(f"{known.lacks(noun, logged[int(places.argmin())])}. Name them alike in both")


def _segments(log: Log, problem: Problem) -> Array:
    if log.problem.type_names and (len(problem.type_names) > 1 or len(log.problem.type_names) == 1):
        return _places("segment", log.problem.type_names, problem.type_names)[log.contexts]
    if len(problem.type_names) > 1:
        raise ValueError(f"the problem has {len(problem.type_names)} segments. Read the log with segment=COLUMN")
    return np.zeros(len(log), np.int64)


def _features(log: Log, problem: ContextualProblem) -> Array:
    """Features are coded as the problem codes them. One without a table takes numbers as they are."""
    if problem.coding:
        return problem.coding.code([_values_of(log, column) for column in problem.coding.columns], len(log))
    given = [cells.values for cells in log.columns if cells.categories is None and not np.isnan(cells.values).any()]
    if problem.n_features and not (len(given) == len(log.columns) == problem.n_features):
        raise ValueError(
            f"the problem's customers are {problem.n_features} numbers. Read the log with that many complete columns "
            "of numbers as features, or take the problem from log.make_problem()"
        )
    return np.column_stack(given) if problem.n_features else np.zeros((len(log), 0))


def _values_of(log: Log, column: ColumnCode) -> Floats:
    cells: Cells | None = next((own for own in log.columns if key(own.name) == key(column.name)), None)
    if cells is None:
        raise ValueError(f"the problem's customers have the feature {column.name!r}. Name it in the log's features")
    if cells.categories is None and column.categories is None:
        return cells.values
    distinct, codes = np.unique(cells.values, return_inverse=True)
    return np.array(list(map(column.value_of, cells._replace(values=distinct).as_read())), np.float64)[codes]
