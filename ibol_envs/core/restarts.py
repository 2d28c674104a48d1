"""Three ways to draw a vector environment's new episodes. For a seed, each draws what a single environment would."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
from gymnasium.utils import seeding

from ..kernels.arrays import Ints
from ..kernels.generators import Generators
from ..kernels.state import Owner
from .episodes import Episodes
from .scenario import Rows, Scenario

_MOST_WORDS, _MOST_AHEAD, _PHASES = 1 << 21, 1 << 25, 50


class OneByOne:
    """Draws each row's episode with that row's own NumPy generator. It works for any scenario."""

    def __init__(self) -> None:
        self._rngs: dict[int, np.random.Generator] = {}

    def seed(self, rows: Sequence[int], seeds: Sequence[int | None]) -> None:
        self._rngs |= {row: seeding.np_random(seed)[0] for row, seed in zip(rows, seeds, strict=True)}

    def start(self, scenario: Scenario, episodes: Episodes, rows: Ints) -> None:
        for row in rows.tolist():
            episodes.start(row, scenario.draw(self._rngs[row]))


class Together(Owner):
    """Draws the episodes of many rows at once, with `Scenario.draw_rows`."""

    def __init__(self, size: int) -> None:
        self._states = Generators.seeded(np.zeros(size, np.uint64)).states

    def seed(self, rows: Sequence[int], seeds: Sequence[int | None]) -> None:
        usual = [seed if seed is not None and 0 <= seed < 2**64 else 0 for seed in seeds]
        self._states[list(rows)] = Generators.seeded(np.array(usual, np.uint64)).states
        for row, seed, taken in zip(rows, seeds, usual, strict=True):
            if seed != taken:
                state = seeding.np_random(seed)[0].bit_generator.state["state"]
                self._states[row, :4] = *divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)

    def start(self, scenario: Scenario, episodes: Episodes, rows: Ints) -> None:
        for part, drawn in self._drawn(scenario, episodes, rows):
            episodes.start_rows(part, drawn, scenario)

    def _drawn(self, scenario: Scenario, episodes: Episodes, rows: Ints) -> Iterator[tuple[Ints, Rows]]:
        problem, entries = scenario.problem, scenario.grouped.context_kind.size
        rates = entries * max(entries, _PHASES) * scenario.varies
        size = max(1, _MOST_WORDS // (episodes.state.contexts[0].size + problem.n_options + rates))
        for first in range(0, len(rows), size):
            part = rows[first : first + size]
            generators = Generators(self._states[part])
            yield part, scenario.draw_rows(generators.random_raw(3))
            self._states[part] = generators.states


class Ahead(Together):
    """Draws each row's next episode in advance, so that rows which end at different times are still drawn together."""

    def __init__(self, scenario: Scenario, episodes: Episodes) -> None:
        state = episodes.state
        super().__init__(size := len(state.keys))
        truth = np.zeros((size, len(scenario.replay(0).truth)))
        like = state.contexts, state.horizons, truth, state.keys, state.capacities, state.prices, state.observations
        self._next, self._ready = Rows._make(map(np.zeros_like, like)), np.zeros(size, np.bool_)

    def seed(self, rows: Sequence[int], seeds: Sequence[int | None]) -> None:
        super().seed(rows, seeds)
        self._ready[list(rows)] = False

    def start(self, scenario: Scenario, episodes: Episodes, rows: Ints) -> None:
        if not len(rows):
            return
        if not self._ready[rows].all():
            for part, drawn in self._drawn(scenario, episodes, np.flatnonzero(~self._ready)):
                self._next.words[part, : drawn.words.shape[1]], self._ready[part] = drawn.words, True
                for kept, fresh in zip(cast(Any, self._next[1:]), drawn[1:], strict=True):
                    kept[part] = fresh
        episodes.start_rows(rows, Rows._make(kept[rows] for kept in self._next), scenario)
        self._ready[rows] = False


def restarts_for(scenario: Scenario, episodes: Episodes) -> OneByOne | Together:
    if not scenario.draws_rows:
        return OneByOne()
    ahead = scenario.varies and scenario.arrivals.shortest < scenario.arrivals.longest
    if ahead and episodes.state.contexts.size <= _MOST_AHEAD:
        return Ahead(scenario, episodes)
    return Together(len(episodes.state.keys))
