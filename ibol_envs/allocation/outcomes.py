"""The `outcomes` setting: nested lists, a file, or the name of an example."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..core import checks
from ..kernels.arrays import Floats
from ..reading.files import FilePath
from ..reading.headers import names_labels
from ..reading.settings import is_name, is_path
from ..reading.table import read_table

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


# Resources: flight, room, car, tour. Actions: flight, room, flight + room, room + tour, flight + car, everything.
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

EXAMPLES = {"bundles": Example(_BUNDLES, [1.0, 0.8, 0.5, 0.4]), "adwords": Example(_ADWORDS, [1.0, 0.95, 0.9, 0.85])}


class OutcomeTable:
    """The joint distribution of the resources used, for each context and action. What is left of 1 uses nothing.

    Attributes:
        joint: Contexts × actions × outcomes × (probability, then a flag per resource).
        marginals: Contexts × actions × resources.
        rewards: The example's own rewards, or 1.
    """

    def __init__(self, outcomes: Any, n_resources: int | None) -> None:
        self.rewards: Any = 1.0
        if is_name(outcomes) or (isinstance(outcomes, str) and outcomes in EXAMPLES):
            outcomes, self.rewards = EXAMPLES[checks.one_of("outcomes (a name, or a file's path)", outcomes, EXAMPLES)]
        listed, columns = _read_file(outcomes) if is_path(outcomes) else (_read_lists(outcomes), None)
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
                raise ValueError(f"outcomes: the probabilities of context {x}, action {a} sum to {total:g}, past 1")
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


def _read_file(path: FilePath) -> tuple[list[Outcome], int]:
    try:
        table = read_table(path, expected=_KEY_COLUMNS)
        keys = [index for name in _KEY_COLUMNS if (index := table.find(name)) is not None]
        others = [index for index in range(table.width) if index not in keys]
        if table.header and others[:1] == [0] and names_labels(table.header.cells[0]):
            others.pop(0)
        if len(keys) < len(_KEY_COLUMNS) or not others:
            raise ValueError(f"{path} needs the columns {', '.join(_KEY_COLUMNS)}, and a 0/1 column per resource")
        cells = table.numbers(keys[:2], 0, checks.MAX_OPTIONS, integral=True).astype(np.int64).tolist()
        chances, flags = table.numbers(keys[2:], 0, 1)[:, 0].tolist(), table.numbers(others, 0, 1, integral=True)
    except ValueError as error:
        raise ValueError(f"outcomes: {error}") from None
    rows = zip(cells, chances, flags, strict=True)
    return [Outcome(x, a, chance, np.flatnonzero(row).tolist()) for (x, a), chance, row in rows], len(others)
