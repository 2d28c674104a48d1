"""An agent's episodes on the rows of a batch: in one kernel if the agent is compiled, and else one by one."""

import bisect
import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.step import copy_action
from ibol_envs.kernels.arrays import Array, Flags, Ints, Singles, Words
from ibol_envs.kernels.compiled import Kernel, inline, kernel
from ibol_envs.kernels.rows import Rows, blank_rows, row_of, setter_of
from ibol_envs.kernels.state import Owner, derived
from ibol_envs.kernels.threads import in_parallel

from ..arena.playing.isolation import fresh_copy
from ..core import events
from ..core.algorithm import AgentState
from ..core.tracker import Tracker
from .player import Player, Seat, about, act, answers_need_observations, update

_FEWEST_ROWS = 256
"""A thread with fewer takes longer to wake than to work."""
_HEAD_START = 192
"""The rows that the caller's thread serves while the others wake."""


class PythonRows:
    """Each row has a copy of the agent. `act` and `update` serve the rows that are `wanted`, and clear those flags."""

    def __init__(self, agent: Any, problem: Problem, size: int) -> None:
        self._agent, self._problem, self._copies = agent, problem, dict[int, Any]()
        self._encoded = np.zeros((size, problem.action_length), np.int64)

    def start(self, row: int, problem: Problem, seed: int | None) -> None:
        if (own := fresh_copy(self._agent)) is self._agent and len(self._encoded) > 1:
            raise ValueError("batched gives each row a copy of the agent, and this one cannot be copied")
        own.reset(problem, seed)
        self._copies[row] = own

    def reveal(self, row: int, instance: Instance) -> None:
        self._copies[row].reveal(instance)

    def act(self, wanted: Flags, served: Ints, observations: Any) -> Ints:
        for row in np.flatnonzero(wanted).tolist():
            self._problem.encode(self._copies[row].act(row_in(observations, row)), self._encoded[row])
            wanted[row] = False
        return self._encoded

    def update(self, wanted: Flags, observations: Any, actions: Array, outcomes: Array) -> None:
        for row in np.flatnonzero(wanted).tolist():
            action = actions[row].copy() if actions.ndim > 1 else actions[row].item()
            self._copies[row].update(row_in(observations, row), action, outcomes[row].copy())
            wanted[row] = False


def row_in(observations: Any, row: int) -> Any:
    if isinstance(observations, Mapping):
        return {name: row_in(field, row) for name, field in observations.items()}
    return copy.copy(observations[row])


class _Batch(NamedTuple):
    """Arrays with a row for each episode.

    Attributes:
        contexts, chosen: The customer and the action of the last `act`.
        unheard: Whether there is an answer that the agent has yet to hear.
        played, outcomes, features, inventory: That answer. The last two are kept only if `needs_observation`.
    """

    contexts: Words
    chosen: Ints
    unheard: Flags
    played: Ints
    outcomes: Array
    features: Singles
    inventory: Singles
    needs_observation: bool


class _Shown(NamedTuple):
    """The fields of a batch of observations, each in the columns of a table from some start on."""

    features: Singles
    features_start: int
    inventory: Singles
    inventory_start: int


class CompiledRows(Owner):
    """The same for an agent that `can_be_seated`.

    A row's arrays are seldom in the processor's cache. So `update` only checks an answer and keeps it, and the agent
    hears it in the visit that makes its next offer.
    """

    def __init__(self, agent: Any, problem: Problem, size: int, jobs: int) -> None:
        self._agent, self._problem, self._players = agent, problem, dict[int, Player]()
        threads = max(1, min(jobs, size // _FEWEST_ROWS))
        self._edges = [0, *(_HEAD_START + (size - _HEAD_START) * part // threads for part in range(1, threads + 1))]
        self._desks = [Tracker(problem) for _ in range(threads)]
        """One for each thread. Its `scratch` and `inputs` are the working arrays of that thread's share of the rows."""
        inputs = self._desks[0].inputs
        self._batch = _Batch(
            contexts=np.tile(inputs.context, (size, 1)),
            chosen=np.tile(inputs.offered, (size, 1)),
            unheard=np.zeros(size, np.bool_),
            played=np.tile(inputs.offered, (size, 1)),
            outcomes=np.tile(inputs.outcome, (size, 1)),
            features=np.tile(inputs.features, (size, 1)),
            inventory=np.tile(inputs.inventory, (size, 1)),
            needs_observation=answers_need_observations(problem),
        )

    def start(self, row: int, problem: Problem, seed: int | None) -> None:
        desk = self._desks[bisect.bisect(self._edges, row) - 1]
        self._players[row] = Player(self._agent, problem, seed, desk.scratch)
        self._seating.expires[row], self._batch.unheard[row] = 0, False

    def reveal(self, row: int, instance: Instance) -> None:
        self._players[row].reveal(instance)

    def act(self, wanted: Flags, served: Ints, observations: Any) -> Ints:
        seating, shown = self._seating, self._shown(observations)
        if np.count_nonzero(expired := served >= seating.expires):
            due = wanted & expired
            if (unheard := due & self._batch.unheard).any():  # Python must find those answers learned.
                for row in set(np.flatnonzero(unheard).tolist()) - seating.seats.keys():  # This is a copy.
                    seating.put(row, *self._players[row].seat(int(served[row]) - 1, None))
                self._serve(unheard, served, shown, acts=False)
            for row in np.flatnonzero(due).tolist():
                seating.put(row, *self._players[row].seat(int(served[row]), row_in(observations, row)))
        self._serve(wanted, served, shown, acts=True)
        return self._batch.chosen

    def update(self, wanted: Flags, observations: Any, actions: Array, outcomes: Array) -> None:
        batch, layout, desk = self._batch, self._problem.layout, self._desks[0]
        self._problem.encode_batch(actions, batch.played)
        batch.outcomes[:] = outcomes
        if batch.needs_observation:
            batch.features[:] = layout.field(observations, layout.customer)
            batch.inventory[:] = layout.field(observations, "inventory")
        row, fault = self._seating.bound(_check_rows, batch, desk.inputs, desk.state, wanted)()
        if fault:
            self._refuse(desk, row, fault)
        batch.unheard[:] = wanted

    def _serve(self, wanted: Flags, served: Ints, shown: _Shown, acts: bool) -> None:
        seating = self._seating
        if seating.rows is None:
            return
        given = seating.rows, self._batch, shown, wanted, served, acts
        calls = [
            seating.bound(_serve_rows, *given, desk.inputs, first, end)
            for desk, first, end in zip(self._desks, self._edges, self._edges[1:], strict=False)
        ]
        for desk, (row, fault) in zip(self._desks, in_parallel(calls), strict=True):
            if fault:
                self._players[row].confirm()
                desk.inputs.features[:] = shown.features[row, shown.features_start :][: len(desk.inputs.features)]
                self._refuse(desk, row, fault)

    def _refuse(self, desk: Tracker, row: int, fault: int) -> None:
        desk.inputs.outcome[:], desk.context[:] = self._batch.outcomes[row], self._batch.contexts[row]
        try:
            desk.refuse(fault)
        except ValueError as error:
            raise ValueError(f"row {row}: {error}") from None

    def _shown(self, observations: Any) -> _Shown:
        layout = self._problem.layout
        if isinstance(observations, np.ndarray):
            flat = np.ascontiguousarray(observations, np.float32)
            return _Shown(flat, layout.start(layout.customer), flat, layout.start("inventory"))
        features, inventory = (
            np.ascontiguousarray(layout.field(observations, name), np.float32)
            for name in (layout.customer, "inventory")
        )
        if len(features) != len(inventory):
            raise ValueError("the observation's context and inventory must have the same number of rows")
        return _Shown(features, 0, inventory, 0)

    @derived
    def _seating(self) -> "_Seating":
        return _Seating(len(self._batch.chosen))


class _Seating:
    """The rows' seats, and for each the number of customers after which Python must renew it."""

    def __init__(self, size: int) -> None:
        self.expires, self.seats = np.zeros(size, np.int64), dict[int, Seat]()
        self.rows: Rows | None = None
        self._entry_points: dict[Any, Callable[..., tuple[int, int]]] = {}

    def put(self, row: int, seat: Seat, expires: int) -> None:
        if self.rows is None:
            self.rows = blank_rows(seat, len(self.expires))
            self._set = setter_of(self.rows)
        self._set(row, seat)
        self.seats[row], self.expires[row] = seat, expires  # The table does not keep a seat's arrays alive.

    def bound(self, function: Kernel[..., tuple[int, int]], *arguments: Any) -> Callable[[], tuple[int, int]]:
        """`function.bind`, for arguments that always have the same types."""
        if function not in self._entry_points:
            self._entry_points[function] = function.entry_point(arguments)
        return functools.partial(self._entry_points[function], *arguments)


@kernel
def _serve_rows(
    rows: Rows,
    batch: _Batch,
    shown: _Shown,
    wanted: Flags,
    served: Ints,
    acts: bool,
    inputs: events.Inputs,
    first: int,
    end: int,
) -> tuple[int, int]:
    """Give the `wanted` rows their answers and, with `acts`, their customers. Returns a row and its fault, or 0."""
    for row in range(first, end):
        if not wanted[row]:
            continue
        seat, fault = row_of(rows, row), 0
        if batch.unheard[row]:
            batch.unheard[row] = False
            fault = update(seat, _answer_of(batch, inputs, row), batch.played[row], batch.needs_observation)
        if acts and not fault:
            features = shown.features[row, shown.features_start : shown.features_start + len(inputs.features)]
            inventory = shown.inventory[row, shown.inventory_start : shown.inventory_start + len(inputs.inventory)]
            own = about(inputs, features, inventory, inputs.outcome, batch.contexts[row])
            fault = act(seat, own, served[row], batch.chosen[row])
        if fault:
            return row, fault
        wanted[row] = False
    return 0, 0


@kernel
def _check_rows(batch: _Batch, inputs: events.Inputs, state: AgentState, wanted: Flags) -> tuple[int, int]:
    """Check the answers as far as any stock of the problem, that of `state`, allows."""
    for row in range(len(wanted)):
        if wanted[row]:
            own = _answer_of(batch, inputs, row)
            copy_action(batch.played[row], state.scratch.action)
            fault = events.list_sold(own, own.outcome, state.scratch)
            if batch.needs_observation and not fault:
                fault = events.read_observation(own, state.stock)
            fault = fault or events.check_offered(own, state.rules, state.scratch)
            if fault:
                return row, fault
    return 0, 0


@inline
def _answer_of(batch: _Batch, inputs: events.Inputs, row: int) -> events.Inputs:
    return about(inputs, batch.features[row], batch.inventory[row], batch.outcomes[row], batch.contexts[row])
