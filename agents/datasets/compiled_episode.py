"""A compiled agent's episode, recorded in one kernel. It is a user's own loop, with no Python between the calls."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import IBOLEnv, Problem
from ibol_envs.core.actions import Listed
from ibol_envs.core.machine import Machine, fill_mask, step_row, stock_of
from ibol_envs.core.model_check import is_built_in
from ibol_envs.core.step import copy_action
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, kernel

from ..arena.planning.seeds import agent_seed
from ..arena.playing.setup import EnvSetup
from ..core import events
from ..core.exploring import Explorer, exploring_stream
from ..core.tracker import Tracker
from ..experts.player import Player, Seat, about, act, answers_need_observations, update
from ..guarding.loop import unguarded
from .dataset import Steps

_CHUNK = 1 << 23
"""Customers × the size of an observation in one compiled call, which Ctrl-C must wait for."""


class _Recording(NamedTuple):
    """Attributes:
    table: The kernels' form of each action, if the space numbers vectors. Otherwise it is empty.
    paid: One entry: the reward of the environment's last step.
    values, action: Working arrays.
    """

    explorer: Explorer
    stream: Words
    table: Ints
    paid: Floats
    delay: int
    needs_observation: bool
    values: Floats
    action: Ints


def records_compiled(setup: EnvSetup, agent: Any) -> bool:
    kind = type(setup.scenario.problem)
    usual = is_built_in(setup.scenario.problem) or (kind.encode, kind.action_mask) == (
        Problem.encode,
        Problem.action_mask,
    )
    return usual and setup.compiles(agent) and not unguarded(agent).oracle.calls_python


class CompiledRecorder:
    def __init__(self, world: IBOLEnv, agent: Any, explorer: Explorer) -> None:
        problem, self._world, self._agent = world.scenario.problem, world, agent
        self._desk, codec = Tracker(problem), problem._codec
        table = codec.table if isinstance(codec, Listed) else np.zeros((0, 1), np.int64)
        work = np.zeros(problem.n_products), np.zeros(problem.action_length, np.int64)
        waits = problem.delay, answers_need_observations(problem)
        self._recording = _Recording(explorer, np.zeros(1, np.uint64), table, world.episodes.rewards, *waits, *work)

    def record(self, seed: int, steps: Steps, on_progress: Callable[[], None]) -> None:
        """Play the episode that the environment was just reset to, for as many customers as `steps` has rows."""
        episodes, instance, length = self._world.episodes, self._world.instance, len(steps.rewards)
        player, served = Player(self._agent, instance.problem, agent_seed(seed), self._desk.scratch), 0
        player.reveal(instance)
        self._recording.stream[:] = exploring_stream(seed)
        vectors = {name: getattr(steps, name).reshape(length, -1) for name in ("actions", "agent_actions")}
        given = self._desk.inputs, episodes.machine(), self._recording, steps._replace(**vectors)
        chunk = max(1, _CHUNK // max(steps.observations.shape[1], instance.problem.n_options))
        while served < length:
            seat, stop = player.seat(served, episodes.state.observations[0])
            start, served = served, min(stop, length, served + chunk)
            if fault := _record(seat, *given, start, served):
                player.confirm()
                self._desk.refuse(fault)
            on_progress()


@kernel
def _record(
    seat: Seat, inputs: events.Inputs, machine: Machine, recording: _Recording, steps: Steps, start: int, stop: int
) -> int:
    state, action, table = machine.state, recording.action, recording.table
    for t in range(start, stop):
        events.copy_entries(state.observations[0], steps.observations[t])
        stock = stock_of(state, machine.template, 0)
        fill_mask(machine.rules, stock, state.contexts[0, t], recording.values, steps.masks[t])
        fault = act(seat, _inputs_at(inputs, machine, steps, t, t), t, action)
        if fault:
            return fault
        _write_numbered(table, action, steps.agent_actions[t])
        own, played = steps.agent_actions[t], steps.actions[t]
        steps.propensities[t] = recording.explorer.explore(recording.stream, steps.masks[t], own, played)
        copy_action(table[played[0]] if len(table) else played, state.actions[0])
        step_row(machine, 0)
        steps.rewards[t] = recording.paid[0]
        events.copy_entries(state.outcomes[0], steps.outcomes[t])
        if t >= recording.delay:
            played = steps.actions[t - recording.delay]
            answer = _inputs_at(inputs, machine, steps, t - recording.delay, t)
            fault = update(seat, answer, table[played[0]] if len(table) else played, recording.needs_observation)
            if fault:
                return fault
    return 0


@inline
def _inputs_at(inputs: events.Inputs, machine: Machine, steps: Steps, seen: int, answered: int) -> events.Inputs:
    """The observation of step `seen`, with the outcome of step `answered`."""
    shown, at = steps.observations[seen], machine.offsets
    inventory = shown[at.inventory : at.inventory + len(inputs.inventory)]
    return about(inputs, shown[at.context : at.context_end], inventory, steps.outcomes[answered], inputs.context)


@inline
def _write_numbered(table: Ints, action: Ints, numbered: Ints) -> None:
    """Write an action of the kernels as the action space has it."""
    if len(table) == 0:
        copy_action(action, numbered)
    for number in range(len(table)):
        entry = 0
        while entry < len(action) and table[number, entry] == action[entry]:
            entry += 1
        if entry == len(action):
            numbered[0] = number
            break
