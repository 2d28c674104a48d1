"""Playing episodes: in the compiled loop, step by step, or in batches. All three give one trajectory for a seed."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np

from ibol_envs import IBOLEnv, Instance
from ibol_envs.core.episodes import Episodes, respond
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, sell
from ibol_envs.kernels.arrays import Array, Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, kernel

from ..batches import BatchAgent
from ..ibol import is_compiled
from ..interface import begin, is_unaltered
from ..oracles.base import OracleState
from ..potentials.base import PotentialState

CURVE_POINTS = 40
CURVE_FIELDS = ("revenue", "stock", "scarcest")
_CHUNK = 1 << 20
"""Customers per compiled call, so that Ctrl-C is heard within a second or so."""
_BATCH, _BATCH_WORDS = 128, 20_000_000


class Trace(NamedTuple):
    """What is kept of an episode.

    Attributes:
        marks: The numbers of customers after which the curve is sampled. The last is the horizon.
        curve: At each mark, the revenue so far, the share of all units left, and that of the scarcest resource.
        actions: Each customer's settled action, or no rows if they were not asked for.
    """

    marks: Ints
    curve: Floats
    actions: Ints

    @property
    def revenue(self) -> float:
        return float(self.curve[-1, 0])


def _new_trace(instance: Instance, keep_actions: bool) -> Trace:
    marks = -(-instance.horizon * np.arange(1, CURVE_POINTS + 1) // CURVE_POINTS)
    actions = np.zeros((instance.horizon if keep_actions else 0, instance.problem.action_length), np.int64)
    return Trace(marks, np.zeros((CURVE_POINTS, len(CURVE_FIELDS))), actions)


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
    player = fresh_copy(agent)
    if is_plain(env) and is_compiled(player):
        return play_compiled(player, instance, seed, keep_actions)
    return play_stepwise(env, player, instance, seed, keep_actions)


def fresh_copy(agent: Any) -> Any:
    try:
        return copy.deepcopy(agent)
    except TypeError:  # It holds a lock, a connection or the like, and must rely on its own reset.
        return agent


def play_compiled(agent: Any, instance: Instance, seed: int, keep_actions: bool = False) -> Trace:
    problem, trace = instance.problem, _new_trace(instance, keep_actions)
    begin(agent, instance, seed)
    stock, scratch, values = problem.new_stock(), problem.new_scratch(), np.zeros(problem.n_products)
    world = _World(problem.rules, instance.truth, instance.words, instance.key)
    served, revenue = 0, 0.0
    while served < instance.horizon:
        allowed = min(_CHUNK, agent.oracle.prepare(), agent.potential.prepare(stock, served, agent.oracle))
        oracle = agent.oracle.fastest() if agent.potential.local else agent.oracle.state
        stop = min(instance.horizon, served + allowed)
        revenue = _run(world, agent.potential.state, oracle, stock, values, scratch, trace, served, stop, revenue)
        served = stop
    return trace


def play_stepwise(
    env: gym.Env[Any, Any], agent: Any, instance: Instance, seed: int, keep_actions: bool = False
) -> Trace:
    observation, _ = env.reset(seed=seed, options={"instance": instance})
    trace, episodes = _new_trace(instance, keep_actions), world_of(env).episodes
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
            _sample_row(episodes, 0, trace)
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
    traces = {slot: _new_trace(instance, keep_actions) for slot, (instance, _) in slots.items()}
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
        episodes.step.run()
        if keep_actions:
            log[served - 1] = state.actions
        for slot in due.get(served, ()):
            _sample_row(episodes, slot, traces[slot])
    for slot, trace in traces.items():
        trace.actions[:] = log[: len(trace.actions), slot]
    return traces


def with_customers(instance: Instance, words: Words) -> Instance:
    """The same parameters and luck, with another sequence of customers."""
    problem = instance.problem if instance.problem.horizon is None else instance.problem.with_horizon(len(words))
    return dataclasses.replace(instance, problem=problem, words=words)


def _sample_row(episodes: Episodes, row: int, trace: Trace) -> None:
    """Fill the curve from here on, in case the episode is cut short."""
    state = episodes.state
    first = int(np.searchsorted(trace.marks, state.served[row]))
    _sample_rest(episodes.problem.capacities, state.used[row], float(state.revenues[row]), trace.curve[first:])


@kernel
def _sample_rest(capacities: Ints, used: Ints, revenue: float, points: Array) -> None:
    for point in range(len(points)):
        _sample(capacities, used, revenue, points[point])


@inline
def _sample(capacities: Ints, used: Ints, revenue: float, point: Floats) -> None:
    left, total, scarcest = 0, 0, 1.0
    for resource in range(len(used)):
        left, total = left + capacities[resource] - used[resource], total + capacities[resource]
        scarcest = min(scarcest, 1.0 - used[resource] / max(capacities[resource], 1))
    point[0], point[1], point[2] = revenue, left / max(total, 1), scarcest


class _World(NamedTuple):
    rules: Rules
    truth: Floats
    contexts: Words
    key: np.uint64


@kernel
def _run(
    world: _World,
    potential: PotentialState,
    oracle: OracleState,
    stock: Stock,
    values: Floats,
    scratch: Scratch,
    trace: Trace,
    start: int,
    stop: int,
    revenue: float,
) -> float:
    rules, point = world.rules, 0
    while trace.marks[point] <= start:
        point += 1
    potential.price_all(stock, values)
    for customer in range(start, stop):
        context = world.contexts[customer]
        oracle.choose(rules, context, stock, values, customer + 1, scratch)
        count = respond(rules, world.truth, world.key, customer, context, stock, scratch.action, scratch.sold)
        oracle.learn(rules, context, count, scratch)
        revenue += sell(stock, scratch.sold, count)
        potential.advance(stock, context, scratch.sold, count, values)
        if len(trace.actions):
            for entry in range(len(scratch.action)):
                trace.actions[customer, entry] = scratch.action[entry]
        while point < len(trace.marks) and trace.marks[point] == customer + 1:
            _sample(stock.capacities, stock.used, revenue, trace.curve[point])
            point += 1
    return revenue
