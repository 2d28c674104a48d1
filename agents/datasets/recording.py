"""Three ways to play episodes into a sink. Each records what a loop of the user's would see."""

import copy
import dataclasses
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ibol_envs import Instance, optimum
from ibol_envs.core.episodes import Episodes
from ibol_envs.kernels.arrays import Flags, Singles

from ..arena.planning.seeds import agent_seed
from ..arena.playing.episode import cut_to
from ..arena.playing.isolation import fresh_copy, repeatably
from ..arena.playing.rows import problem_for, with_own_space
from ..arena.playing.setup import EnvSetup, base_env
from ..core.exploring import Explorer, explore_rows, exploring_stream
from ..core.interface import begin
from ..policies.batch_agent import decide, learns, plays_batches
from .compiled_episode import CompiledRecorder, records_compiled
from .dataset import Ending, Steps
from .sinks import PIECE_BYTES, Sink


def empty_steps(env: gym.Env[Any, Any], explorer: Explorer) -> Steps:
    """Arrays without rows, for this environment."""
    actions = np.zeros((0, *(env.action_space.shape or ())), np.int64)
    return Steps(
        observations=np.zeros((0, spaces.flatdim(_without_mask(env.observation_space))), np.float32),
        actions=actions,
        rewards=np.zeros(0),
        masks=np.zeros((0, explorer.sizes.sum()), np.bool_),
        propensities=np.zeros(0),
        outcomes=np.zeros((0, base_env(env).problem.n_products), np.int8),
        agent_actions=actions,
    )


def _without_mask(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return spaces.Dict([(name, part) for name, part in space.items() if name != "action_mask"])
    return space


@dataclasses.dataclass
class Recording:
    """`on_progress` is called often, and the sink has the episodes so far."""

    setup: EnvSetup
    agent: Any
    explorer: Explorer
    sink: Sink
    on_progress: Callable[[], None]

    def rows_at_once(self) -> int:
        """How many episodes are played side by side. Only a policy that keeps its rows apart has several."""
        agent, setup = self.agent, self.setup
        if not (setup.plain and plays_batches(agent) and agent._rows_are_apart()) or agent.wrappers or learns(agent):
            return 1
        return max(1, min(setup.batch_size(agent), 8 * PIECE_BYTES // (setup.limit * self.sink.row_bytes)))

    def play(self, seeds: Sequence[int], count: int) -> None:
        """Play the first `count` seeds. There must be enough others to fill the last batch."""
        size = self.rows_at_once()
        compiled = records_compiled(self.setup, self.agent)
        recorder = CompiledRecorder(base_env(self.setup.env), self.agent, self.explorer) if compiled else None
        is_native = compiled and self.setup.is_native(self.agent)

        def play_from(first: int) -> list[Ending]:
            if recorder:
                return [self._compiled(recorder, seeds[first])]
            return (
                self._together(seeds[first : first + size], count - first)
                if size > 1
                else [self._by_hand(seeds[first])]
            )

        for first in range(0, count, size):
            own = agent_seed(seeds[first])
            endings = play_from(first) if is_native else repeatably(own, lambda _: play_from(first))  # noqa: B023
            self.sink.keep(endings)
            self.on_progress()

    def _compiled(self, recorder: CompiledRecorder, seed: int) -> Ending:
        world = base_env(self.setup.env)
        world.reset(seed=seed)
        length = self.setup.customers(world.instance)
        recorder.record(seed, self.sink.room(length), self.on_progress)
        return _ending(seed, world.instance, length, world.episodes.state.observations[0], world.action_masks())

    def _together(self, seeds: Sequence[int], wanted: int) -> list[Ending]:
        setup, problem, player = self.setup, self.setup.scenario.problem, fresh_copy(self.agent)
        instances, size = list(map(setup.scenario.replay, seeds[:wanted])), len(seeds)
        episodes = Episodes(problem, size, max(one.horizon for one in instances), base_env(setup.env).expects)
        for row, instance in enumerate(instances):
            episodes.start(row, instance)
        problems = [instances[row].problem if row < wanted else None for row in range(size)]
        player.reset_batch(problem_for(problems, problem, agent_seed(seeds[0])), list(map(agent_seed, seeds)))
        lengths, state, masked = np.array(list(map(setup.customers, instances))), episodes.state, player._takes_masks()
        steps, starts, endings = self.sink.room(int(lengths.sum())), np.cumsum(lengths) - lengths, dict[int, Ending]()
        streams, chances = np.array(list(map(exploring_stream, seeds))), np.zeros(size)
        masks = episodes.masks()
        for t in range(lengths.max()):
            live = np.flatnonzero(lengths > t)
            at = starts[live] + t
            steps.observations[at], steps.masks[at] = state.observations[live], masks[live]
            own = decide(
                player, state.observations.copy(), masks.copy() if masked else None, problem.action_space, size
            )
            problem.encode_batch(own, state.actions)  # It refuses an action outside the space.
            own = own.astype(np.int64, order="C")
            played = np.empty_like(own)
            explore_rows(self.explorer, streams, masks, own.reshape(size, -1), played.reshape(size, -1), chances)
            problem.encode_batch(played, state.actions)
            episodes.step()
            steps.agent_actions[at], steps.actions[at], steps.propensities[at] = own[live], played[live], chances[live]
            steps.rewards[at], steps.outcomes[at], masks = (
                episodes.rewards[live],
                state.outcomes[live],
                episodes.masks(),
            )
            for row in np.flatnonzero(lengths == t + 1).tolist():
                endings[row] = _ending(seeds[row], instances[row], t + 1, state.observations[row], masks[row])
        return [endings[row] for row in range(len(instances))]

    def _by_hand(self, seed: int) -> Ending:
        setup, agent = self.setup, fresh_copy(self.agent)
        env = setup.env if setup.plain else setup.fresh()
        (observation, _), world, masks = env.reset(seed=seed), base_env(env), env.get_wrapper_attr("action_masks")
        instance, space = world.instance, _without_mask(env.observation_space)
        own_seed = agent_seed(seed)
        begin(agent, dataclasses.replace(instance, problem=with_own_space(instance.problem, own_seed)), own_seed)
        steps, choose = self.sink.room(setup.customers(instance)), self._chooser(env, seed)
        unanswered, t, ended = deque[tuple[Any, Any]](), 0, False

        def flat() -> Any:
            return world.episodes.state.observations[0] if setup.plain else spaces.flatten(space, observation)

        while not ended:
            if t == len(steps.rewards):
                raise ValueError("a wrapper of the environment takes more steps than there are customers. Drop it")
            steps.observations[t], steps.masks[t] = flat(), masks()
            own = agent.act(observation)
            action, steps.propensities[t] = choose(own, steps.masks[t])
            following, steps.rewards[t], terminated, truncated, info = env.step(action)
            steps.agent_actions[t], steps.actions[t] = own, action
            steps.outcomes[t] = info.get("outcome", world.episodes.state.outcomes[0])
            unanswered.append((observation, copy.copy(action)))  # The agent may reuse the array that it returned.
            if len(unanswered) > instance.problem.delay:
                agent.update(*unanswered.popleft(), steps.outcomes[t].copy())
            observation, t, ended = following, t + 1, terminated or truncated
        scored = instance.horizon if terminated else int(world.episodes.state.served[0])
        return _ending(seed, instance, scored, flat(), masks())._replace(length=t)

    def _chooser(self, env: gym.Env[Any, Any], seed: int) -> Callable[[Any, Flags], tuple[Any, float]]:
        """A function from the agent's action and the mask to the action to play and its chance."""
        space, sizes = env.action_space, self.explorer.sizes
        own, played = np.zeros((2, 1, len(sizes)), np.int64)
        mask, chance = np.zeros((1, sizes.sum()), np.bool_), np.zeros(1)
        explore = explore_rows.bind(self.explorer, exploring_stream(seed)[None], mask, own, played, chance)

        def choose(action: Any, allowed: Flags) -> tuple[Any, float]:
            given = np.asarray(action)
            if given.shape != space.shape or given.dtype.kind not in "biu" or ((given < 0) | (given >= sizes)).any():
                raise ValueError(f"action {action!r} is outside the action space {space}")
            own[0], mask[0] = given, allowed
            explore()
            return played[0].copy() if given.ndim else played.item(), chance.item()

        return choose if self.explorer.rate else lambda action, allowed: (action, 1.0)


def _ending(seed: int, instance: Instance, customers: int, observation: Singles, mask: Flags) -> Ending:
    best = optimum(cut_to(instance, customers)).value
    return Ending(
        seed, best, customers < instance.horizon, np.array(observation, np.float32), np.array(mask, np.bool_), customers
    )
