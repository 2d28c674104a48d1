"""Playing episodes: in the compiled loop, step by step, or in batches. All three give one trajectory for a seed."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, cast

import gymnasium as gym
import numpy as np

from ibol_envs import IBOLEnv, Instance
from ibol_envs.core.episodes import Episodes
from ibol_envs.kernels.arrays import Words

from ..batches import BatchAgent
from ..ibol import is_compiled, serve
from ..interface import begin, is_unaltered
from ..ownership import unplayed_copy
from .trace import Trace, new_trace, sample_row

_CHUNK = 1 << 20
"""Customers per compiled call, so that Ctrl-C is heard within a second or so."""
_BATCH, _BATCH_WORDS = 128, 20_000_000


def world_of(env: gym.Env[Any, Any]) -> IBOLEnv:
    return cast(IBOLEnv, env.unwrapped)


def is_plain(env: gym.Env[Any, Any]) -> bool:
    """Whether nothing, wrapper or subclass, changes how the environment resets and steps."""
    while isinstance(env, gym.wrappers.OrderEnforcing | gym.wrappers.PassiveEnvChecker):
        env = env.env
    return type(env).step is IBOLEnv.step and type(env).reset is IBOLEnv.reset


def batch_size(env: gym.Env[Any, Any], agent: Any) -> int:
    """How many episodes this agent plays at once; 0 if it takes them one by one."""
    if not (is_plain(env) and is_unaltered(agent, BatchAgent)):
        return 0
    scenario = world_of(env).scenario
    words = max(scenario.arrivals.longest * scenario.problem.context_kind.n_words, 100 * scenario.problem.n_options)
    return max(1, min(_BATCH, _BATCH_WORDS // words))


def play(env: gym.Env[Any, Any], agent: Any, instance: Instance, seed: int, keep_actions: bool = False) -> Trace:
    """One episode, by the fastest exact way. The agent is copied, so nothing carries over to its next episode."""
    if is_plain(env) and is_compiled(agent):
        return play_compiled(unplayed_copy(agent), instance, seed, keep_actions)
    return play_stepwise(env, fresh_copy(agent), instance, seed, keep_actions)


def fresh_copy(agent: Any) -> Any:
    try:
        return copy.deepcopy(agent)
    except TypeError:  # It holds a lock, a connection or the like, and must rely on its own reset.
        return agent


def play_compiled(agent: Any, instance: Instance, seed: int, keep_actions: bool = False) -> Trace:
    trace, served = new_trace(instance.horizon, instance.problem.action_length, keep_actions), 0
    begin(agent, instance, seed)
    while served < instance.horizon:
        served = serve(agent, instance, trace, min(instance.horizon, served + _CHUNK))
    return trace


def play_stepwise(
    env: gym.Env[Any, Any], agent: Any, instance: Instance, seed: int, keep_actions: bool = False
) -> Trace:
    observation, _ = env.reset(seed=seed, options={"instance": instance})
    trace, episodes = new_trace(instance.horizon, instance.problem.action_length, keep_actions), world_of(env).episodes
    # A space holds a random generator, which agents must not share.
    problem = copy.copy(instance.problem)
    problem.action_space = copy.deepcopy(problem.action_space)
    problem.action_space.seed(seed)
    begin(agent, dataclasses.replace(instance, problem=problem), seed)
    ended, marks = False, set(trace.marks.tolist())
    while not ended:
        action = agent.act(observation)
        following, _, terminated, truncated, info = env.step(action)
        agent.update(observation, action, info["outcome"])
        observation, ended, served = following, terminated or truncated, int(episodes.state.served[0])
        if keep_actions:
            trace.actions[served - 1] = episodes.state.actions[0]
        if ended or served in marks:
            sample_row(trace, episodes, 0)
    return trace._replace(actions=trace.actions[:served])


def play_batch(
    agent: BatchAgent, slots: Mapping[int, tuple[Instance, int]], size: int, keep_actions: bool = False
) -> dict[int, Trace]:
    """Episodes side by side, each (instance, seed) in its own slot.

    The batch always has `size` rows. A matrix product may round differently in another shape, and results must not
    depend on which episodes happen to run together.
    """
    problem = next(iter(slots.values()))[0].problem
    longest = max(instance.horizon for instance, _ in slots.values())
    episodes, player = Episodes(problem, size, longest), fresh_copy(agent)
    traces = {
        slot: new_trace(instance.horizon, instance.problem.action_length, keep_actions)
        for slot, (instance, _) in slots.items()
    }
    due: dict[int, list[int]] = {}
    for slot, (instance, _) in slots.items():
        episodes.start(slot, instance)
        for mark in set(traces[slot].marks.tolist()):
            due.setdefault(mark, []).append(slot)
    player.reset_batch(problem, [slots[slot][1] if slot in slots else 0 for slot in range(size)])
    state = episodes.state
    log = np.zeros((longest if keep_actions else 0, *state.actions.shape), np.int64)
    for served in range(1, longest + 1):
        problem.encode_batch(player.act_batch(state.observations), state.actions)
        episodes.step()
        if keep_actions:
            log[served - 1] = state.actions
        for slot in due.get(served, ()):
            sample_row(traces[slot], episodes, slot)
    for slot, trace in traces.items():
        trace.actions[:] = log[: len(trace.actions), slot]
    return traces


def with_customers(instance: Instance, words: Words) -> Instance:
    """The same parameters and luck, with another sequence of customers."""
    problem = instance.problem if instance.problem.horizon is None else instance.problem.with_horizon(len(words))
    return dataclasses.replace(instance, problem=problem, words=words)
