"""An adversary that searches for the sequence of customers on which an agent does worst."""

import csv
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ibol_envs import Instance, Market, Phase, optimum
from ibol_envs.arrivals.phases import draw_phases
from ibol_envs.core import checks
from ibol_envs.core.problem import numbered
from ibol_envs.kernels.arrays import Array, Floats, Words
from ibol_envs.progress import progress_bar
from ibol_envs.reading.files import FilePath, write_atomically

from ..arena.audit import expected_revenue
from ..arena.batching import play_batch
from ..arena.checking import CheckedPlan
from ..arena.comparing import compare, comparison
from ..arena.plan import label_agents, make_env
from ..arena.playing import as_met, play, with_customers
from ..arena.results import Results
from ..arena.seeds import episode_seeds
from ..arena.venue import Venue, world_of
from ..registry import make

_POPULATION = 32
_SEARCH_SEEDS = 2**40
"""Added to the seed, so that the search's episodes are not those that score its winner."""


@dataclass
class WorstCase:
    """Attributes:
    contexts: The sequence, as `arrivals=` takes it.
    ratio, low, high: The agent's ratio to OPT on it, on fresh seeds, with the 95% interval.
    search_ratio: The ratio on the search's own episodes, which is biased downwards by the choice of the worst.
    evaluations: How many sequences were tried.
    results: The fresh episodes.
    names: The resources, or the segments, if they have names.
    """

    contexts: Array = field(repr=False)
    ratio: float
    low: float
    high: float
    search_ratio: float
    evaluations: int
    results: Results = field(repr=False)
    names: Sequence[str] = field(default=(), repr=False)

    def save(self, path: FilePath) -> None:
        """Write a file that `arrivals=` replays."""
        text, rows = io.StringIO(), self.contexts.reshape(len(self.contexts), -1).tolist()
        writer = csv.writer(text, lineterminator="\n")
        if not self.names:
            writer.writerow(["segment"] if self.contexts.ndim == 1 else [f"resource_{i}" for i in range(len(rows[0]))])
            writer.writerows(rows)
        else:  # A column of ids makes the header and the delimiter plain, whatever the names are.
            ids = "id" if self.contexts.ndim > 1 and "customer" in map(str.lower, self.names) else "customer"
            writer.writerow([ids, *(["segment"] if self.contexts.ndim == 1 else self.names)])
            cells = ([self.names[x]] for (x,) in rows) if self.contexts.ndim == 1 else rows
            writer.writerows([number, *row] for number, row in enumerate(cells, 1))
        write_atomically(path, text.getvalue().encode())


def stress(
    env: str,
    agent: Any,
    env_kwargs: Mapping[str, Any] | None = None,
    *,
    budget: int = 640,
    phases: int | None = None,
    search_episodes: int = 8,
    episodes: int = 200,
    seed: int = 0,
    progress: bool | None = None,
) -> WorstCase:
    """Search, by differential evolution over phases of contexts, for the arrivals with the lowest ratio to OPT.

    The sequence is fixed before an episode starts, so it sees neither the agent's draws nor the episode's parameters.

    Args:
        agent: A string for `make`, or an agent.
        budget: The most sequences to try.
        phases: How many phases a sequence has. By default one per resource or segment, from 2 to 8.
        search_episodes: Episodes per sequence, the same for each.
        episodes: Fresh episodes that score the winner.
    """
    from scipy.optimize import Bounds, differential_evolution

    settings, entry = dict(env_kwargs or {}), label_agents([agent])
    CheckedPlan(comparison(env, entry, episodes, seed, settings, regret=False), keyed=False)
    venue = Venue(lambda: make_env(env, settings))
    world = world_of(venue.env)
    if settings.get("arrivals") is not None or "arrivals" not in world.defaults():
        raise ValueError("stress chooses the arrivals, so it needs an environment with that setting, left unset")
    if settings.get("order", "given") != "given":
        raise ValueError("stress chooses the order of the arrivals, so leave order unset")
    if world.scenario.arrivals.shortest != world.scenario.arrivals.longest:
        raise ValueError("stress needs one horizon, not a range")
    if world.problem.forecast is not None:  # An agent that needs it must be refused before the search, not after.
        fixed = {**settings, "arrivals": {"type": world.problem.type_names[:1] * world.scenario.arrivals.longest}}
        CheckedPlan(comparison(env, entry, episodes, seed, fixed, regret=False), keyed=False)
    budget = checks.whole("budget", budget, 5, 10**9)
    seeds = episode_seeds(
        int(seed) + _SEARCH_SEEDS, checks.whole("search_episodes", search_episodes, 1, 10_000)
    ).tolist()
    count = (
        min(8, max(2, world.problem.context_kind.size)) if phases is None else checks.whole("phases", phases, 1, 100)
    )

    with progress_bar("sequences", progress) as advance:
        player = make(agent) if isinstance(agent, str) else agent
        search = _Search(venue, player, seeds, count, lambda tried: advance(tried, budget))
        population, rng = min(_POPULATION, max(5, budget // 4)), np.random.default_rng(seeds)
        found = differential_evolution(
            search.ratios,  # type: ignore[arg-type]
            Bounds(np.zeros(search.dimensions), np.ones(search.dimensions)),
            init=search.starts(rng, population),
            maxiter=budget // population - 1,
            rng=rng,
            tol=0.0,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
    contexts = world.problem.context_kind.unpack(search.customers(found.x))
    problem, segmented = world.problem, contexts.ndim == 1
    names = problem.type_names if segmented else problem.resource_names
    names = [] if names == numbered(problem.type_noun if segmented else "resource", len(names)) else names
    # Numbers might be taken for labels.
    arrivals = {"segment": np.array(names, object)[contexts]} if segmented and names else contexts
    results = compare(env, entry, episodes, seed, {**settings, "arrivals": arrivals}, progress=False)
    ratio, low, high = (float(results.summary()[column].iloc[0]) for column in ("ratio", "low", "high"))
    seen = float(found.fun) if found.fun < _Search.NO_OPTIMUM else math.nan
    return WorstCase(contexts, ratio, low, high, seen, search.tried, results, names)


class _Search:
    """A point in the unit cube has a row per phase: its length, then a rate per resource or segment."""

    NO_OPTIMUM = 1e6

    def __init__(
        self, venue: Venue, agent: Any, seeds: list[int], phases: int, on_progress: Callable[[int], None]
    ) -> None:
        self._venue, self._agent, self._seeds, self._on_progress = venue, agent, seeds, on_progress
        self._instances = [venue.scenario.replay(seed) for seed in seeds]
        self._market = Market(self._instances[0].problem, self._instances[0].truth)
        self._shape = phases, 1 + self._market.size
        self.dimensions, self.tried = math.prod(self._shape), 0

    def starts(self, rng: np.random.Generator, population: int) -> Floats:
        """Random points, and the textbook ones: a market that narrows to its first or last entry, and an even one."""
        points, size = rng.random((population, *self._shape)), self._market.size
        narrowing = np.arange(size) < np.linspace(size, 1, self._shape[0]).round()[:, None]
        points[:3, :, 0] = 0.5
        points[0, :, 1:], points[1, :, 1:], points[2, :, 1:] = narrowing, narrowing[:, ::-1], 0.5
        return points.reshape(population, -1)

    def customers(self, point: Floats) -> Words:
        rows, market = point.reshape(self._shape), self._market
        # The outer quarters of each axis mean "never" and "always", where hard sequences tend to lie.
        rates = np.clip(2.0 * rows[:, 1:] - 0.5, 0.0, 1.0)
        if market.segmented:
            rates[np.arange(len(rows)), rows[:, 1:].argmax(axis=1)] += 1e-9
        phases = [Phase(share + 1e-9, rate) for share, rate in zip(rows[:, 0], rates, strict=True)]
        words = draw_phases(np.random.default_rng(self._seeds), self._instances[0].horizon, market, phases)
        if market.segmented and words.max() < market.size - 1:
            words[-1] = market.size - 1  # A file's highest segment sets n_segments, so the replay needs it once.
        return words

    def ratios(self, points: Floats) -> Floats:
        """The ratio of each column. Expected revenues stand in for realised ones, which the search would overfit."""
        columns, size = points.reshape(self.dimensions, -1).T, self._venue.batch_size(self._agent)
        group, ratios = max(1, size // len(self._seeds)), []
        for start in range(0, len(columns), group):
            sequences = [self.customers(point) for point in columns[start : start + group]]
            instances = [with_customers(instance, words) for words in sequences for instance in self._instances]
            earned, best = self._scores(instances, size).reshape(len(sequences), -1, 2).sum(axis=1).T
            ratios += [
                revenue / total if total else self.NO_OPTIMUM for revenue, total in zip(earned, best, strict=True)
            ]
            self.tried += len(sequences)
            self._on_progress(self.tried)
        return np.array(ratios)

    def _scores(self, instances: list[Instance], size: int) -> Floats:
        """Each instance's expected revenue and OPT."""
        venue, agent, seeds = self._venue, self._agent, self._seeds * (len(instances) // len(self._seeds))
        if size:
            batches = [
                (seeds[at : at + size], dict(enumerate(instances[at : at + size]))) for at in range(0, len(seeds), size)
            ]
            traces = [trace for batch in batches for trace in play_batch(venue, agent, *batch, True).values()]
        else:
            traces = [play(venue, agent, instance, seed, True) for instance, seed in zip(instances, seeds, strict=True)]
        pairs = zip(instances, traces, strict=True)
        return np.array([(expected_revenue(i, t.actions), optimum(as_met(i, t.customers)).value) for i, t in pairs])
