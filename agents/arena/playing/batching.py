"""Playing episodes side by side, for agents that decide in batches.

A result must not depend on which episodes happen to be missing from the store, or on how many were asked for. So an
episode always has the same row of the same batch, since a matrix product may round differently in another shape. And
where rows may affect each other, as when they draw from one generator, the whole batch is played.
"""

from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ibol_envs import Instance
from ibol_envs.core.episodes import Episodes
from ibol_envs.kernels.arrays import Array, Flags, Floats

from ...core.interface import is_given_truth
from ...guarding.batch import BatchGuard
from ...policies.batch_agent import BatchAgent, decide, learns, teach
from ...policies.wrapping import own_masks, stack, wrap
from ..planning.seeds import agent_seed
from .blindfold import Blindfold
from .isolation import fresh_copy, repeatably
from .rows import problem_for
from .setup import EnvSetup, base_env
from .trace import Recorder, Trace, new_trace, sample_row, with_certificate


def play_batch(
    setup: EnvSetup, agent: BatchAgent, seeds: Sequence[int], wanted: Mapping[int, Instance], keep_actions: bool = False
) -> dict[int, Trace]:
    """The traces of the `wanted` rows of a batch that has a row for each seed."""
    kept = wanted if keep_actions else ()
    # Rows cost little unless they have wrappers, so only then is it worth leaving some out.
    if len(wanted) < len(seeds) and (agent.wrappers or not setup.plain) and agent._rows_are_apart():
        traces = play_rows(setup, agent, seeds, wanted, kept, unless_random=True)
        if traces:
            return traces
    rows = {row: wanted.get(row) or setup.scenario.replay(seed) for row, seed in enumerate(seeds)}
    return play_rows(setup, agent, seeds, rows, kept)


def play_rows(
    setup: EnvSetup,
    agent: BatchAgent,
    seeds: Sequence[int],
    instances: Mapping[int, Instance],
    kept: Collection[int],
    unless_random: bool = False,
) -> dict[int, Trace]:
    """Play these rows and leave the others idle. Those in `kept` have their actions traced.

    With `unless_random`, it returns nothing if the agent uses a global generator.
    """
    own_seeds = list(map(agent_seed, seeds))

    def start() -> _Native | _Wrapped:
        if setup.plain and not agent.wrappers:
            return _Native(setup, len(seeds), instances, kept)
        return _Wrapped(setup, seeds, instances, kept, agent)

    def run(drew: Callable[[], bool]) -> dict[int, Trace]:
        player, rows = fresh_copy(agent), start()
        problems = [instances[row].problem if row in instances else None for row in range(len(seeds))]
        player.reset_batch(problem_for(problems, setup.scenario.problem, own_seeds[0]), own_seeds[:])
        if guard := player if isinstance(player, BatchGuard) else None:
            guard._begin_rows(instances)
        masked, learning, checking = player._takes_masks(), learns(player), unless_random
        unanswered: deque[tuple[Any, Array]] = deque()
        while rows.running:
            observations = rows.observations()
            actions = decide(player, observations, rows.masks() if masked else None, rows.action_space, len(seeds))
            ended = rows.step(actions)
            if learning:
                unanswered.append((observations, actions.copy()))
                if len(unanswered) > setup.scenario.problem.delay:
                    teach(player, *unanswered.popleft(), *rows.answers())
            if guard:
                guard._end_rows(ended)
            if checking and drew():
                return {}
            checking = False
        traces = {} if unless_random and drew() else rows.traces()
        return {row: with_certificate(one, guard.certificate_of(row)) if guard else one for row, one in traces.items()}

    return repeatably(own_seeds[0], run)


class _Native:
    """All rows step in one compiled call."""

    def __init__(self, setup: EnvSetup, size: int, instances: Mapping[int, Instance], kept: Collection[int]) -> None:
        problem, self._served = setup.scenario.problem, 0
        self._episodes = Episodes(problem, size, max(instance.horizon for instance in instances.values()))
        self._traces = {
            r: new_trace(setup.customers(i), problem.action_length, r in kept) for r, i in instances.items()
        }
        self._due: dict[int, list[int]] = {}
        for row, instance in instances.items():
            self._episodes.start(row, instance)
            for mark in set(self._traces[row].marks.tolist()):
                self._due.setdefault(mark, []).append(row)
        self._last, self.action_space = max(self._due), problem.action_space
        self._log = np.zeros((self._last if kept else 0, size, problem.action_length), np.int32)

    @property
    def running(self) -> bool:
        return self._served < self._last

    def observations(self) -> Any:
        return self._episodes.state.observations.copy()

    def masks(self) -> Flags:
        return self._episodes.masks()

    def answers(self) -> tuple[Array, Floats]:
        """Each row's outcome in the last step, and its revenue."""
        return self._episodes.state.outcomes.copy(), self._episodes.answer_revenues.copy()

    def step(self, actions: Array) -> list[int]:
        """Returns the rows whose episodes have just ended."""
        episodes = self._episodes
        episodes.problem.encode_batch(actions, episodes.state.actions)
        episodes.step()
        if len(self._log):
            self._log[self._served] = episodes.state.actions
        self._served += 1
        due = self._due.get(self._served, ())
        for row in due:
            sample_row(self._traces[row], episodes, row)
        return [row for row in due if self._traces[row].customers == self._served]

    def traces(self) -> dict[int, Trace]:
        for row, trace in self._traces.items():
            trace.actions[:] = self._log[: len(trace.actions), row]
        return self._traces


class _Wrapped:
    """Each row is an environment of its own, in fresh wrappers. An idle row repeats the first one's start."""

    def __init__(
        self,
        setup: EnvSetup,
        seeds: Sequence[int],
        instances: Mapping[int, Instance],
        kept: Collection[int],
        agent: BatchAgent,
    ) -> None:
        self._recorders = {
            row: Recorder(flat_env(setup), one, setup.customers(one), row in kept) for row, one in instances.items()
        }
        self._envs, self._maskers, started = {}, {}, {}
        for row, recorder in self._recorders.items():
            sees_all = is_given_truth(agent)
            env = self._envs[row] = wrap(recorder if sees_all else Blindfold(recorder, seeds[row]), agent.wrappers)
            started[row] = env.reset(seed=seeds[row] if sees_all else agent_seed(seeds[row]))[0]
            self._maskers[row] = own_masks(env) or base_env(env).action_masks
        first = next(iter(started))
        self._seen = [started.get(row, started[first]) for row in range(len(seeds))]
        self.action_space = self._envs[first].action_space
        self._masks: Any = None
        self._outcomes = np.zeros((len(seeds), setup.scenario.problem.n_products), np.int8)
        self._revenues = np.zeros(len(seeds))

    @property
    def running(self) -> bool:
        return bool(self._envs)

    def observations(self) -> Any:
        return stack(self._seen)

    def masks(self) -> Flags:
        current = [self._maskers[row]() for row in self._envs]
        if self._masks is None:
            self._masks = np.array([current[0]] * len(self._seen), np.bool_)
        self._masks[list(self._envs)] = current
        return np.array(self._masks)

    def answers(self) -> tuple[Array, Floats]:
        return self._outcomes.copy(), self._revenues.copy()

    def step(self, actions: Array) -> list[int]:
        self._outcomes[:], self._revenues[:], listed = 0, 0.0, actions.tolist() if actions.ndim == 1 else actions
        for row, env in (playing := list(self._envs.items())):
            self._seen[row], _, terminated, truncated, _ = env.step(listed[row])
            self._outcomes[row], self._revenues[row] = self._recorders[row].outcome, self._recorders[row].revenue
            if terminated or truncated:
                del self._envs[row]
        return [row for row, _ in playing if row not in self._envs]

    def traces(self) -> dict[int, Trace]:
        return {row: recorder.finish() for row, recorder in self._recorders.items()}


def flat_env(setup: EnvSetup) -> gym.Env[Any, Any]:
    """A fresh environment whose observations are flat, with no mask in them."""
    env = setup.fresh()
    world = base_env(env)
    if setup.plain:
        world.present(flatten=True, masks="info" if world.masks_in == "info" else None)
    if not isinstance(space := env.observation_space, gym.spaces.Dict):
        return env
    if "action_mask" in space.spaces:
        env = gym.wrappers.FilterObservation(env, [name for name in space.spaces if name != "action_mask"])
    return gym.wrappers.FlattenObservation(env)
