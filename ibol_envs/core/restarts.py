"""Where a vector environment's rows get their episodes. Both ways give the single environment's for a seed."""

from collections.abc import Sequence

import numpy as np
from gymnasium.utils import seeding

from ..kernels.arrays import Ints
from ..kernels.generators import Generators
from ..kernels.state import Owner
from .episodes import Episodes
from .scenario import Scenario

_MOST_WORDS = 1 << 21


class OneByOne:
    def __init__(self) -> None:
        self._rngs: dict[int, np.random.Generator] = {}

    def seed(self, rows: Sequence[int], seeds: Sequence[int | None]) -> None:
        self._rngs |= {row: seeding.np_random(seed)[0] for row, seed in zip(rows, seeds, strict=True)}

    def start(self, scenario: Scenario, episodes: Episodes, rows: Ints) -> None:
        for row in rows.tolist():
            episodes.start(row, scenario.draw(self._rngs[row]))


class Together(Owner):
    """For a scenario that `draws_rows`."""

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
        size = max(1, _MOST_WORDS // (episodes.state.contexts[0].size + scenario.problem.n_options))
        for first in range(0, len(rows), size):
            part = rows[first : first + size]
            generators = Generators(self._states[part])
            episodes.start_rows(part, scenario.draw_rows(generators.random_raw(3)), scenario)
            self._states[part] = generators.states
