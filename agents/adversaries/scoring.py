"""What the searches share: their effort, their result, and how a candidate is judged."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Instance, optimum
from ibol_envs.kernels.arrays import Floats

from ..arena.planning.seeds import episode_seeds
from ..arena.playing.audit import expected_revenue
from ..arena.playing.batching import play_batch
from ..arena.playing.episode import cut_to, play
from ..arena.playing.setup import EnvSetup
from ..arena.playing.trace import Trace

REVENUE, OPTIMUM, SALES = range(3)
"""The columns of a candidate's scores: expected revenue, OPT, and OPT divided by the largest sale."""
NO_OPTIMUM = 1e6
"""Stands for the ratio where OPT is 0."""
_SEARCH_SEEDS = 2**40
"""Added to the seed, so that the search's episodes are not those that score its winner."""


class Effort(NamedTuple):
    """A search's options, as in `stress`. `episodes` is per candidate, and `advance` gets the count tried so far."""

    budget: int
    phases: int | None
    episodes: int
    seed: int
    advance: Callable[[int], None]
    starts: Sequence[Any] = ()
    """Candidates to try besides the usual ones."""

    def seeds(self, first: int, count: int = 0) -> list[int]:
        seeds: list[int] = episode_seeds(self.seed + _SEARCH_SEEDS, count or self.episodes, first).tolist()
        return seeds


class Found(NamedTuple):
    """The worst case: the settings that replay it, its ratio in the search, and how many candidates were tried."""

    settings: dict[str, Any]
    ratio: float
    evaluations: int
    candidate: Any = None


def score_each(setup: EnvSetup, agent: Any, candidates: Iterable[list[Instance]], seeds: list[int]) -> Iterator[Floats]:
    """For each candidate, given as an instance per seed, its scores: a row per seed.

    The revenue is the expectation given the agent's actions, because a search would overfit the luck in actual sales.
    An agent that plays in batches gets as many candidates at once as fit into one.
    """
    waiting, at_once = iter(candidates), max(1, setup.batch_size(agent) // len(seeds))
    while some := list(itertools.islice(waiting, at_once)):
        yield from np.split(_scores(setup, agent, list(itertools.chain(*some)), seeds * len(some)), len(some))


def ratio_of(scores: Floats) -> float:
    totals = scores.sum(axis=0)
    return float(totals[REVENUE] / totals[OPTIMUM]) if totals[OPTIMUM] else NO_OPTIMUM


def _scores(setup: EnvSetup, agent: Any, instances: list[Instance], seeds: list[int]) -> Floats:
    size, traces = setup.batch_size(agent), []
    for at in range(0, len(seeds), size or 1):
        if size:
            traces += _in_a_batch(setup, agent, instances[at : at + size], seeds[at : at + size])
        else:
            traces.append(play(setup, agent, instances[at], seeds[at], True))
    rows = []
    for instance, trace in zip(instances, traces, strict=True):
        best = optimum(cut_to(instance, trace.customers))
        rows.append(
            (expected_revenue(instance, trace.actions), best.value, best.value / (instance.problem.largest_sale or 1.0))
        )
    return np.array(rows)


def _in_a_batch(setup: EnvSetup, agent: Any, instances: list[Instance], seeds: list[int]) -> list[Trace]:
    try:
        return list(play_batch(setup, agent, seeds, dict(enumerate(instances)), True).values())
    except ValueError:  # The agent may need one market for the whole batch. Then play the instances one at a time.
        if not setup.scenario.varies:
            raise
    return [play_batch(setup, agent, [seed], {0: one}, True)[0] for one, seed in zip(instances, seeds, strict=True)]
