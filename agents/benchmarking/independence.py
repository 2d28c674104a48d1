"""Whether a score depends on other episodes: on the other rows of a batch, or on those played before.

A few episodes of each score are played again, each in a new process, where no other market shares its batch. If they
earn what they did in the run, the score stands. If not, a policy that draws nothing depends on its neighbours. For one
that samples it may be luck, so more episodes are played, and their mean is tested.

Some are also played one after another in one process. What an agent carries over may not show in the run, and still
have misled the search for its worst market.
"""

import contextlib
import functools
import hashlib
import importlib
import itertools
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
from ..arena.playing.trace import Trace
from ..policies.batch_agent import BatchAgent
from .alone import in_new_process

BUILT_IN, SAME, SAME_MEAN, DEPENDS, UNCHECKED = "built in", "same alone", "same mean alone", "depends", "unchecked"
VERDICTS = BUILT_IN, SAME, SAME_MEAN, UNCHECKED, DEPENDS
"""From the surest to the worst. A row of several training seeds gets the worst of theirs."""
REPLAYED, SEARCHED, TESTED, QUICKLY_TESTED = 4, 16, 48, 24
"""Episodes of each score: those compared exactly, at first and once any differs, and those whose mean is tested."""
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
    for episodes in scores.values():
        _replay_with_twins(_Passing(), env, seed, episodes[0])  # Loads the kernels once, for all the forks.

    @functools.cache
    def differs(score: str, index: int) -> bool:
        episode = scores[score][index]
        with contextlib.suppress(ChildProcessError):  # It may still play an episode in a batch of one.
            again = in_new_process(_replay_with_twins, agent, 0, env, seed, episode)
            return not math.isclose(again, episode.revenue, rel_tol=1e-9)
        return True

    def differing(score: str, most: int) -> list[Played]:
        found = (one for index, one in enumerate(scores[score][:most]) if differs(score, index))
        return list(itertools.islice(found, 2))

    # An episode that sells out earns the same whatever has leaked, so a difference anywhere calls for a longer look.
    most, verdicts = SEARCHED if any(differing(score, REPLAYED) for score in scores) else REPLAYED, {}
    for score, episodes in scores.items():
        try:
            if _carries_over(agent, env, seed, episodes[:REPLAYED]):
                verdicts[score] = Verdict(DEPENDS, "with the same seed, it makes other offers after an earlier episode")
                continue
            found = differing(score, most)
            verdicts[score] = _judge(agent, env, seed, episodes, found) if found else Verdict(SAME)
        except ChildProcessError as error:
            verdicts[score] = Verdict(UNCHECKED, f"it could not play an episode alone in a new process: {error}")
    return verdicts


def _carries_over(agent: bytes, env: str, seed: int, episodes: Sequence[Played]) -> bool:
    """Whether each episode after the first has other offers than alone, and no generator of the agent's explains it."""

    def offers(salt: int, some: Sequence[Played]) -> list[bytes]:
        return in_new_process(_offers_in_turn, agent, salt, env, seed, some)

    later = zip(episodes[1:], offers(0, episodes)[1:], strict=True)
    return len(episodes) == REPLAYED and all([after] != offers(0, [one]) == offers(1, [one]) for one, after in later)


def _judge(agent: bytes, env: str, seed: int, episodes: Sequence[Played], differing: Sequence[Played]) -> Verdict:
    """One difference is not enough to convict: a policy that seldom draws could pass for one that never does."""
    one = differing[0]
    with contextlib.suppress(ChildProcessError):
        if len(differing) > 1 and _draws_nothing(agent, env, seed, one):
            alone = in_new_process(_replay_with_twins, agent, 0, env, seed, one) / one.optimum
            shares = f"{one.revenue / one.optimum:.1%} of OPT in the run, and {alone:.1%} without the other episodes"
            return Verdict(DEPENDS, f"it uses no random numbers, yet one episode earns {shares}")
    return _compare_means(agent, env, seed, episodes)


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

    alone = [in_new_process(_revenue_alone, agent, salt, env, seed, one) for salt, one in enumerate(episodes)]
    gains = np.array([(one.revenue - revenue) / one.optimum for one, revenue in zip(episodes, alone, strict=True)])
    if len(gains) < 2:
        return Verdict(UNCHECKED, "it samples, and there are too few episodes to compare")
    margin = stdtrit(len(gains) - 1, 1.0 - _FALSE_ALARM / 2) * gains.std(ddof=1) / math.sqrt(len(gains))
    gain = f"{100 * abs(gains.mean()):.1f} ±{100 * margin:.1f} points {'less' if gains.mean() < 0 else 'more'}"
    reason = f"{len(gains)} episodes earn {gain} than they do alone"
    return Verdict(DEPENDS if abs(gains.mean()) > margin else SAME_MEAN, reason)


def _replay_with_twins(agent: Any, env: str, seed: int, episode: Played) -> float:
    """Its revenue, in a batch whose other rows are copies of it.

    The batch has the run's shape and seeds, so that sums round alike, and most samplers get the same draws.
    """
    setup, own = _setup(env, episode), int(episode_seeds(seed, 1, episode.number)[0])
    instance, size = setup.scenario.replay(own), setup.batch_size(agent)
    if not size:
        return play(setup, agent, instance, own).revenue
    row = episode.number % size
    rows = [row] if agent.wrappers else range(size)  # Behind wrappers, an idle row shows a copy of the start.
    seeds = episode_seeds(seed, size, episode.number - row).tolist()
    return play_rows(setup, agent, seeds, dict.fromkeys(rows, instance), ())[row].revenue


def _offers_of_a_batch(agent: Any, env: str, seed: int, episode: Played, shift: int, order: int) -> list[bytes]:
    """A digest of each episode's actions, with the rows in this `order`. The agent's seeds are moved by `shift`."""
    setup = _setup(env, episode)
    if not (size := min(setup.batch_size(agent), _PROBED)):
        return []
    seeds = episode_seeds(seed, size)
    instances = dict(enumerate(map(setup.scenario.replay, seeds.tolist()[::order])))
    try:
        traces = play_rows(setup, agent, (seeds + shift).tolist(), instances, instances)
    except ValueError:  # The agent may need one market for the whole batch.
        twins = dict.fromkeys(instances, setup.scenario.replay(int(seeds[0])))
        traces = play_rows(setup, agent, (seeds + shift).tolist(), twins, twins)
    return [_digest(traces[row]) for row in range(size)][::order]


def _offers_in_turn(agent: Any, env: str, seed: int, episodes: Sequence[Played]) -> list[bytes]:
    return [_digest(_play_alone(agent, env, seed, one)) for one in episodes]


def _revenue_alone(agent: Any, env: str, seed: int, episode: Played) -> float:
    return _play_alone(agent, env, seed, episode).revenue


def _play_alone(agent: Any, env: str, seed: int, episode: Played) -> Trace:
    setup, own = _setup(env, episode), int(episode_seeds(seed, 1, episode.number)[0])
    instance = setup.scenario.replay(own)
    if not (size := setup.batch_size(agent)):
        return play(setup, agent, instance, own, keep_actions=True)
    with contextlib.suppress(Exception):
        return play_rows(setup, agent, [own], {0: instance}, [0])[0]
    # Some policies need several rows, as after a `squeeze`. Theirs stay idle.
    return play_rows(setup, agent, episode_seeds(seed, size, episode.number).tolist(), {0: instance}, [0])[0]


def _digest(trace: Trace) -> bytes:
    return hashlib.sha256(trace.actions.tobytes()).digest()


def _setup(env: str, episode: Played) -> EnvSetup:
    return EnvSetup(functools.partial(make_env, env, episode.settings))


class _Passing(BatchAgent):
    def reset_batch(self, problem: Any, seeds: Sequence[int | None]) -> None:
        self._actions = np.array([problem.pass_action] * len(seeds))

    def act_batch(self, observations: Any, masks: Any = None) -> Any:
        return self._actions
