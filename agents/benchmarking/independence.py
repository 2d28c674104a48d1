"""Whether a score depends on other episodes: on the other rows of a batch, or on those played before.

A few episodes of each score are played again in a new process, where no other market shares their batch. If they earn
what they did in the run, the score stands. If not, a policy that draws nothing depends on its neighbours. For one that
samples it may be luck, so more episodes are played, each in a process of its own, and their mean is tested.
"""

import contextlib
import functools
import hashlib
import importlib
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arena.planning.plan import make_env
from ..arena.planning.seeds import episode_seeds
from ..arena.playing.batching import play_rows
from ..arena.playing.episode import play
from ..arena.playing.setup import EnvSetup
from ..policies.batch_agent import BatchAgent
from .alone import in_new_process

BUILT_IN, SAME, SAME_MEAN, DEPENDS, UNCHECKED = "built in", "same alone", "same mean alone", "depends", "unchecked"
VERDICTS = BUILT_IN, SAME, SAME_MEAN, UNCHECKED, DEPENDS
"""From the surest to the worst. A row of several training seeds gets the worst of theirs."""
REPLAYED, TESTED, QUICKLY_TESTED = 4, 48, 24
"""Episodes of each score: those that are compared exactly, and those whose mean is tested if that fails."""
_PROBED = 32
"""The rows of the batch that shows whether a policy draws."""
_FALSE_ALARM = 1e-4
"""The test's level, two-sided. An entry has 15 scores, so about one honest sampler in 700 is marked somewhere."""
_LIBRARIES = ("torch", "stable_baselines3", "sb3_contrib", "sklearn")
"""Slow to import, and safe to fork once imported."""


class Played(NamedTuple):
    """An episode of the run, and what the agent earned in it."""

    settings: Mapping[str, Any]
    number: int
    revenue: float
    optimum: float


class Verdict(NamedTuple):
    """One of `VERDICTS`, and in words what led to it."""

    kind: str
    reason: str = ""


def libraries_in_use() -> list[str]:
    return [name for name in _LIBRARIES if sys.modules.get(name)]


def check(
    env: str, agent: bytes, seed: int, scores: Mapping[str, Sequence[Played]], libraries: Sequence[str]
) -> dict[str, Verdict]:
    """A verdict on each score. Call it in a new worker, with the agent as it was pickled before the run.

    Args:
        seed: The run's.
        scores: For each, some of its episodes, in a random order.
    """
    for name in libraries:
        importlib.import_module(name)
    first = [one for episodes in scores.values() for one in episodes[:REPLAYED]]
    _replay_with_twins(_Passing(), env, seed, first[:1])  # Loads the kernels once, for all the forks.
    try:
        again = iter(in_new_process(_replay_with_twins, agent, 0, env, seed, first))
    except ChildProcessError:  # It may still play an episode in a batch of one.
        again = iter([math.nan] * len(first))
    verdicts = {}
    for score, episodes in scores.items():
        replays = zip(episodes[:REPLAYED], again, strict=False)
        differing = [(one, revenue) for one, revenue in replays if not math.isclose(revenue, one.revenue, rel_tol=1e-9)]
        try:
            verdicts[score] = _judge(agent, env, seed, episodes, differing) if differing else Verdict(SAME)
        except ChildProcessError as error:
            verdicts[score] = Verdict(UNCHECKED, f"it could not play an episode alone in a new process: {error}")
    return verdicts


def _judge(
    agent: bytes, env: str, seed: int, episodes: Sequence[Played], differing: Sequence[tuple[Played, float]]
) -> Verdict:
    """One difference is not enough to convict: a policy that seldom draws could pass for one that never does."""
    one, revenue = differing[0]
    if len(differing) < 2 or math.isnan(revenue) or not _draws_nothing(agent, env, seed, one):
        return _compare_means(agent, env, seed, episodes)
    shares = f"{one.revenue / one.optimum:.1%} of OPT among the others, and {revenue / one.optimum:.1%} alone"
    return Verdict(DEPENDS, f"it draws nothing, yet one episode earns {shares}")


def _draws_nothing(agent: bytes, env: str, seed: int, episode: Played) -> bool:
    """Whether a batch makes the same offers under other seeds, and mostly so with its rows in reverse.

    The second finds a generator that no seed reaches. It allows for sums over the rows, which then round otherwise.
    An agent that plays one episode at a time has no rows to reverse, so it is always taken to sample.
    """

    def offers(salt: int, order: int) -> list[bytes]:
        return in_new_process(_offers_of_a_batch, agent, salt, env, seed, episode, salt, order)

    usual = offers(1, 1)
    return bool(usual) and usual == offers(2, 1) and sum(map(bytes.__eq__, usual, offers(1, -1))) > len(usual) / 2


def _compare_means(agent: bytes, env: str, seed: int, episodes: Sequence[Played]) -> Verdict:
    """Student's paired test. Both plays of an episode have the same customers with the same luck."""
    from scipy.special import stdtrit

    alone = [in_new_process(_replay_alone, agent, salt, env, seed, one) for salt, one in enumerate(episodes)]
    gains = np.array([(one.revenue - revenue) / one.optimum for one, revenue in zip(episodes, alone, strict=True)])
    if len(gains) < 2:
        return Verdict(UNCHECKED, "it samples, and there are too few episodes to compare")
    margin = stdtrit(len(gains) - 1, 1.0 - _FALSE_ALARM / 2) * gains.std(ddof=1) / math.sqrt(len(gains))
    reason = f"{len(gains)} episodes earn {100 * gains.mean():+.1f} ±{100 * margin:.1f} points more than they do alone"
    return Verdict(DEPENDS if abs(gains.mean()) > margin else SAME_MEAN, reason)


def _replay_with_twins(agent: Any, env: str, seed: int, episodes: Sequence[Played]) -> list[float]:
    """Each episode's revenue, in a batch whose other rows are copies of it.

    The batch has the run's shape and seeds, so that sums round alike, and most samplers get the same draws.
    """
    revenues = []
    for one in episodes:
        setup, own = _setup(env, one), int(episode_seeds(seed, 1, one.number)[0])
        instance, size = setup.scenario.replay(own), setup.batch_size(agent)
        if not size:
            revenues.append(play(setup, agent, instance, own).revenue)
            continue
        row = one.number % size
        rows = [row] if agent.wrappers else range(size)  # Behind wrappers, an idle row shows a copy of the start.
        seeds = episode_seeds(seed, size, one.number - row).tolist()
        revenues.append(play_rows(setup, agent, seeds, dict.fromkeys(rows, instance), ())[row].revenue)
    return revenues


def _offers_of_a_batch(agent: Any, env: str, seed: int, episode: Played, shift: int, order: int) -> list[bytes]:
    """A digest of each episode's actions, with the rows in this `order`. The agent's seeds are moved by `shift`."""
    setup = _setup(env, episode)
    if not (size := min(setup.batch_size(agent), _PROBED)):
        return []
    seeds = episode_seeds(seed, size)
    instances = dict(enumerate(map(setup.scenario.replay, seeds.tolist()[::order])))
    traces = play_rows(setup, agent, (seeds + shift).tolist(), instances, instances)
    return [hashlib.sha256(traces[row].actions.tobytes()).digest() for row in range(size)][::order]


def _replay_alone(agent: Any, env: str, seed: int, episode: Played) -> float:
    setup, own = _setup(env, episode), int(episode_seeds(seed, 1, episode.number)[0])
    instance = setup.scenario.replay(own)
    if not (size := setup.batch_size(agent)):
        return play(setup, agent, instance, own).revenue
    with contextlib.suppress(Exception):
        return play_rows(setup, agent, [own], {0: instance}, ())[0].revenue
    # Some policies need several rows, as after a `squeeze`. Theirs stay idle.
    return play_rows(setup, agent, episode_seeds(seed, size, episode.number).tolist(), {0: instance}, ())[0].revenue


def _setup(env: str, episode: Played) -> EnvSetup:
    return EnvSetup(functools.partial(make_env, env, episode.settings))


class _Passing(BatchAgent):
    def reset_batch(self, problem: Any, seeds: Sequence[int | None]) -> None:
        self._actions = np.array([problem.pass_action] * len(seeds))

    def act_batch(self, observations: Any, masks: Any = None) -> Any:
        return self._actions
