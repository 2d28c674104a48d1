"""The `outcomes` setting: nested lists, a table, or the name of an example."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..core import checks
from ..kernels.arrays import Floats
from ..reading.frames import is_frame
from ..reading.labelled import check_width, headings
from ..reading.names import Axis, in_order, key
from ..reading.notes import about
from ..reading.numbers import is_number
from ..reading.roles import find_roles, report_skipped
from ..reading.sniffing import Expected
from ..reading.sources import is_name, is_path, open_table
from ..reading.spellings import report_spellings
from ..reading.strays import load_rows
from ..reading.table import Table

_KEY_COLUMNS = ("context", "action", "probability")
_ROUNDING = 1e-9


class Outcome(NamedTuple):
    context: int
    action: int
    probability: float
    resources: list[int]


class Example(NamedTuple):
    outcomes: Any
    rewards: list[float]
    resources: tuple[str, ...] = ()


# Actions: flight, room, flight + room, room + tour, flight + car, everything.
_BUNDLES = [
    [  # Business travellers
        [(0.30, [0])],
        [(0.15, [1])],
        [(0.20, [0, 1]), (0.05, [0])],
        [(0.02, [1, 3])],
        [(0.30, [0, 2]), (0.05, [0])],
        [(0.02, [0, 1, 2, 3])],
    ],
    [  # Families
        [(0.05, [0])],
        [(0.10, [1])],
        [(0.10, [0, 1])],
        [(0.30, [1, 3]), (0.05, [1])],
        [(0.03, [0, 2])],
        [(0.10, [0, 1, 2, 3]), (0.05, [0, 1])],
    ],
    [  # Backpackers
        [(0.20, [0])],
        [(0.05, [1])],
        [(0.03, [0, 1])],
        [(0.05, [1, 3]), (0.10, [3])],
        [(0.02, [0, 2])],
        [(0.01, [0, 1, 2, 3])],
    ],
]
# Advertisers 0 to x bid on keyword x, and an impression always spends one bid.
_ADWORDS = [[[(1.0, [advertiser])] for advertiser in range(keyword + 1)] for keyword in range(4)]

EXAMPLES = {
    "bundles": Example(_BUNDLES, [1.0, 0.8, 0.5, 0.4], ("flight", "room", "car", "tour")),
    "adwords": Example(_ADWORDS, [1.0, 0.95, 0.9, 0.85]),
}


class OutcomeTable:
    """The joint distribution of the resources used, for each context and action. What is left of 1 uses nothing.

    Attributes:
        joint: Contexts × actions × outcomes × (probability, then a flag per resource).
        marginals: Contexts × actions × resources.
        rewards: The example's own rewards, or 1.
    """

    def __init__(self, outcomes: Any, n_resources: int | None, contexts: Axis, resources: Axis) -> None:
        self.rewards: Any = 1.0
        if is_name(outcomes) or (isinstance(outcomes, str) and outcomes in EXAMPLES):
            name = checks.one_of("outcomes (a name, or a file's path)", outcomes, EXAMPLES)
            outcomes, self.rewards, names = EXAMPLES[name]
            resources.join("outcomes", [names] if names and n_resources in (None, len(names)) else [])
        # Nested lists may hold dicts too, but records name their columns.
        nested = isinstance(outcomes, list | tuple) and not any(isinstance(entry, Mapping) for entry in outcomes)
        if is_path(outcomes) or (is_frame(outcomes) and not nested):
            with about("outcomes"):
                listed, columns = _read_table(outcomes, contexts, resources)
        else:
            listed, columns = _read_lists(outcomes), None
        highest = max((resource for outcome in listed for resource in outcome.resources), default=0)
        n = checks.size("n_resources", n_resources, highest + 1, checks.MAX_RESOURCES, {"outcomes": columns})
        if highest >= n:
            raise ValueError(f"outcomes uses resource {highest}, but n_resources is {n}")
        cells: dict[tuple[int, int], list[Outcome]] = {}
        for outcome in listed:
            cells.setdefault((outcome.context, outcome.action), []).append(outcome)
        sizes = {"contexts": max(x for x, _ in cells) + 1, "actions": max(a for _, a in cells) + 1}
        longest = max(map(len, cells.values()))
        checks.product_within({**sizes, "outcomes per action": longest, "n_resources": n}, checks.MAX_OPTIONS)
        self.joint = np.zeros((*sizes.values(), longest, n + 1))
        for (x, a), cell in cells.items():
            if (total := sum(outcome.probability for outcome in cell)) > 1 + _ROUNDING:
                context = contexts.names[x] if contexts.labels else x
                raise ValueError(
                    f"outcomes: the probabilities of context {context}, action {a} sum to {total:g}, past 1"
                )
            for row, outcome in zip(self.joint[x, a], cell, strict=False):
                row[0], row[1:][outcome.resources] = outcome.probability, 1.0
        self.marginals = np.minimum((self.joint[..., :1] * self.joint[..., 1:]).sum(axis=2), 1.0)

    @property
    def certain(self) -> bool:
        return bool(np.isin(self.joint, (0, 1)).all())

    def __call__(self, rng: Generator) -> Floats:
        return np.concatenate([self.marginals.ravel(), self.joint.ravel()])


def _read_lists(outcomes: Any) -> list[Outcome]:
    listed = []
    try:
        for x, actions in enumerate(outcomes):
            listed.append(Outcome(x, max(len(actions) - 1, 0), 0.0, []))  # Counts trailing actions that do nothing.
            for a, cell in enumerate(actions):
                for probability, resources in [(p, r) for r, p in cell.items()] if isinstance(cell, Mapping) else cell:
                    where = f"outcomes[{x}][{a}]"
                    chance = checks.number(f"a probability in {where}", probability, 0, 1)
                    used = [checks.whole(f"a resource in {where}", i, 0, checks.MAX_RESOURCES - 1) for i in resources]
                    if len(set(used)) < len(used):
                        raise ValueError(f"{where} lists a resource twice. List numbers of resources, not 0/1 flags")
                    listed.append(Outcome(x, a, chance, used))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"outcomes[context][action] must list (probability, [resources used]) pairs: {error}"
        ) from None
    if not listed:
        raise ValueError("outcomes must have at least one context")
    return listed


def _read_table(value: Any, contexts: Axis, resources: Axis) -> tuple[list[Outcome], int]:
    table = open_table(value, Expected(frozenset(_KEY_COLUMNS)), keys_are_rows=False)
    keys = [index for name in _KEY_COLUMNS if (index := table.find(name)) is not None]
    flags = [index for index in find_roles(table, frozenset(), 1, integral=True).values if index not in keys]
    if len(keys) < len(_KEY_COLUMNS) or not flags:
        raise ValueError(f"{table.source} needs the columns {', '.join(_KEY_COLUMNS)}, and a 0/1 column per resource")
    check_width(table, len(flags))
    load_rows(table, keys + flags, checks.MAX_OPTIONS // len(flags))
    report_skipped(table, range(table.width), keys + flags)
    flags = np.array(flags)[resources.join("outcomes", headings(table, flags))].tolist()
    used = np.column_stack([table.numbers(index, 0, 1, integral=True) for index in flags])
    places = _numbered(table, keys[0], contexts), _numbered(table, keys[1], None)
    rows = zip(*places, table.numbers(keys[2], 0, 1).tolist(), used, strict=True)
    return [Outcome(x, a, chance, np.flatnonzero(row).tolist()) for x, a, chance, row in rows], len(flags)


def _numbered(table: Table, index: int, contexts: Axis | None) -> list[int]:
    """Each row's context or action. Names count in order of appearance, and so do contexts in order of their codes."""
    column = table.names(index, table.heading(index))
    names = column.texts
    report_spellings(table, index, table.heading(index))
    if 2 * sum(is_number(name) and not name.isalpha() for name in names) > len(names):
        numbers = table.numbers(index, 0, checks.MAX_OPTIONS if contexts is None else 2**53, integral=True, kind=int)
        if contexts is None or numbers.min() == 0:
            listed: list[int] = numbers.tolist()
            return listed
        names = in_order(names)
    if contexts is not None:
        contexts.join("outcomes", [names])
    places = {key(name): place for place, name in enumerate(names)}
    return [places[key(cell)] for cell in column.cells()]
