"""Playing one episode, in the compiled loop or step by step. Both give one trajectory for a seed."""

import copy
import dataclasses
import time
from collections import deque
from typing import Any

import gymnasium as gym

from ibol_envs import Instance
from ibol_envs.kernels.interrupts import heed_interrupt

from ...core.interface import begin
from ...guarding.agent import Guard
from ...guarding.loop import serve_guarded, unplayed_copy
from ...ibol.loop import serve
from ..planning.seeds import agent_seed
from .clairvoyant import Clairvoyant, clairvoyant_trace
from .isolation import fresh_copy, repeatably
from .rows import with_own_space
from .setup import EnvSetup
from .trace import Recorder, Trace, new_trace, with_certificate

_CHUNK, _CHUNK_SECONDS = 1 << 22, 0.05
"""Customers × options in the first compiled call. Calls then grow while they stay brief enough for Ctrl-C."""


def play(setup: EnvSetup, agent: Any, instance: Instance, seed: int, keep_actions: bool = False) -> Trace:
    """One episode, by the fastest exact way. Nothing carries over to the agent's next one.

    `seed` is the episode's. The agent, and the global generators, get its `agent_seed`.
    """
    customers, own = setup.customers(instance), agent_seed(seed)
    if isinstance(agent, Clairvoyant):
        return clairvoyant_trace(cut_to(instance, customers))
    if setup.is_native(agent):
        return play_compiled(unplayed_copy(agent), instance, own, keep_actions, customers)

    def run(_: Any) -> Trace:
        if setup.compiles(agent):
            return play_compiled(unplayed_copy(agent), instance, own, keep_actions, customers)
        env = setup.env if setup.plain else setup.fresh()
        return play_stepwise(env, fresh_copy(agent), instance, own, keep_actions, customers, seed)

    return repeatably(own, run)


def play_compiled(agent: Any, instance: Instance, seed: int, keep_actions: bool = False, customers: int = 0) -> Trace:
    trace = new_trace(customers or instance.horizon, instance.problem.action_length, keep_actions)
    begin(agent, instance, seed)
    served, chunk = 0, max(1, _CHUNK // instance.problem.n_options)
    while served < trace.customers:
        heed_interrupt()
        started, stop = time.perf_counter(), min(trace.customers, served + chunk)
        served = (serve_guarded if isinstance(agent, Guard) else serve)(agent, instance, trace, stop)
        chunk *= 4 if served == stop and time.perf_counter() - started < _CHUNK_SECONDS else 1
    return _certified(trace, agent)


def play_stepwise(
    env: gym.Env[Any, Any],
    agent: Any,
    instance: Instance,
    seed: int,
    keep_actions: bool = False,
    customers: int = 0,
    env_seed: int | None = None,
) -> Trace:
    """`seed` is the agent's. `env_seed` serves the environment's wrappers, if they draw anything."""
    recorder, ended = Recorder(env, instance, customers or instance.horizon, keep_actions), False
    (observation, _), delay = recorder.reset(seed=env_seed), instance.problem.delay
    begin(agent, dataclasses.replace(instance, problem=with_own_space(instance.problem, seed)), seed)
    unanswered: deque[tuple[Any, Any]] = deque()
    while not ended:
        action = agent.act(observation)
        following, _, terminated, truncated, _ = recorder.step(action)
        # The agent may reuse the array that it returned.
        unanswered.append((observation, copy.copy(action) if delay else action))
        if len(unanswered) > delay:
            agent.update(*unanswered.popleft(), recorder.outcome)
        observation, ended = following, terminated or truncated
    return _certified(recorder.finish(), agent)


def _certified(trace: Trace, agent: Any) -> Trace:
    return with_certificate(trace, agent.certificate) if isinstance(agent, Guard) else trace


def cut_to(instance: Instance, customers: int) -> Instance:
    """The episode that a trace of this many customers is scored against."""
    if customers == instance.horizon:
        return instance
    problem = instance.problem if instance.problem.horizon is None else instance.problem.with_horizon(customers)
    return dataclasses.replace(instance, problem=problem, words=instance.words[:customers])
