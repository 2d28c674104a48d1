"""The guard around an agent that decides in batches. Each row has a ledger, and one kernel serves them all."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.step import copy_action
from ibol_envs.kernels.arrays import Array, Flags, Ints, Singles
from ibol_envs.kernels.compiled import kernel
from ibol_envs.kernels.rows import Rows, row_of, rows_of
from ibol_envs.kernels.state import derived

from ..core import events
from ..core.interface import is_unaltered
from ..policies.batch_agent import BatchAgent, decide, learns, takes_rewards, teach
from ..policies.wrapping import Wrapper
from .agent import Guard
from .certificate import Certificate
from .episode import GuardEpisode
from .rule import GuardRule

_LEAST_STRETCH = 256


class BatchGuard(Guard, BatchAgent):
    """`Guard`'s methods play one episode, and those below many. Both make the same decisions."""

    @property
    def wrappers(self) -> Sequence[Wrapper]:  # type: ignore[override]
        """The advice's, between two that let the guard see the environment's own observation."""
        return [_Inside, *self.advice.wrappers, _Outside] if self.advice.wrappers else ()

    def reset_batch(self, problem: Problem, seeds: Sequence[int | None]) -> None:
        problems = getattr(problem, "rows", [problem] * len(seeds))
        self._episodes = [GuardEpisode(self.terms, own, seed) for own, seed in zip(problems, seeds, strict=True)]
        self._problem, self._playing = problems[0], np.ones(len(seeds), np.bool_)
        self._actions = np.zeros((len(seeds), self._problem.action_length), np.int64)
        self._served = self._answered = self._room = 0
        self.forget_derived()
        self._ask(self.advice.reset_batch, problem, seeds)

    def act_batch(self, observations: Any, masks: Any = None) -> Array:
        problem, (seen, *shown) = self._problem, self._split(observations)
        masks = masks if self.advice._takes_masks() else None
        actions = self._ask(decide, self.advice, seen, masks, problem.action_space, len(self._actions))
        try:
            problem.encode_batch(actions, self._actions)
        except ValueError as error:
            raise self._illegal(error) from None
        if self._served == self._room:
            self._make_room()
        advised, self._served = self._actions.copy(), self._served + 1
        self._run(_offer_rows, *shown)
        played: Array = actions.astype(np.int64)  # A copy, since the advice may keep its array.
        for row in np.flatnonzero((advised != self._actions).any(axis=1)).tolist():
            played[row] = problem.decode(self._actions[row])
        return played

    def update_batch(self, observations: Any, actions: Array, outcomes: Array, rewards: Array | None = None) -> None:
        if rewards is None and takes_rewards(self.advice):
            raise ValueError("the guard's advice learns from rewards, so give them to update_batch")
        if self._answered == self._served:
            raise ValueError("a guard's update_batch answers an act_batch, once. Give history to observe")
        seen, *shown = self._split(observations)
        self._problem.encode_batch(actions, self._actions)
        outcomes = np.ascontiguousarray(outcomes, np.int8)
        if outcomes.shape != (shape := (len(self._actions), self._problem.n_products)):
            raise ValueError(f"outcomes must have shape {shape}, rows × products, not {outcomes.shape}")
        self._run(_answer_rows, *shown, outcomes)
        self._answered += 1
        if learns(self.advice):
            self._ask(teach, self.advice, seen, actions, outcomes, rewards)

    def _begin_rows(self, instances: Mapping[int, Instance]) -> None:
        """After `reset_batch`, say which rows have an episode. Its instance is read only with `oracle="known"`."""
        self._end_rows([row for row in range(len(self._playing)) if row not in instances])
        for row, instance in instances.items() if self.terms.oracle == "known" else ():
            self._episodes[row].reveal(instance)

    def _end_rows(self, rows: list[int]) -> None:
        """A row whose episode is over is still asked, and the guard must not take that for a customer."""
        for row in rows:
            self._playing[row] = False

    def certificate_of(self, row: int) -> Certificate:
        return self._episodes[row].certificate()

    def _split(self, observations: Any) -> tuple[Any, Singles, Singles]:
        """What the advice sees, and each row's customer and inventory."""
        seen, own = observations if self.advice.wrappers else (observations, observations)
        layout = self._problem.layout
        features, inventory = (np.array(layout.field(own, name), np.float32) for name in (layout.customer, "inventory"))
        if inventory.shape[:-1] != self._playing.shape:
            raise ValueError(f"expected an observation for each of {len(self._playing)} seeds")
        return seen, features, inventory

    def _make_room(self) -> None:
        stretch = max(self._served, _LEAST_STRETCH)
        for row in np.flatnonzero(self._playing):
            oracle = self._episodes[row].oracle.slot.part
            oracle.consult(self._served + 1)
            stretch = min(stretch, oracle.prepare())
            self._episodes[row].tracker.make_room(stretch)
        self._room = self._served + stretch
        self.forget_derived()

    @derived
    def _rows(self) -> Rows:
        """A row that does not play may lack the truth, and then has another type. So it repeats one that does."""
        stand_in = self._episodes[int(np.argmax(self._playing))]
        episodes = [own if plays else stand_in for own, plays in zip(self._episodes, self._playing, strict=True)]
        parts = [(own.tracker, own.potential.slot.part.state, own.oracle.slot.part.state) for own in episodes]
        return rows_of([_Row(tracker.seller(*structs), tracker.inputs) for tracker, *structs in parts])

    @derived
    def _entry_points(self) -> dict[Any, Any]:
        return {}

    def _run(self, event: Any, *given: Array) -> None:
        arguments = self._rows, self._playing, self._actions, *given
        if event not in self._entry_points:
            self._entry_points[event] = event.entry_point(arguments)
        row, fault = self._entry_points[event](*arguments)
        if fault:
            self._episodes[row].tracker.refuse(fault)

    def _plays_batches(self) -> bool:
        return is_unaltered(self, BatchGuard)

    def _takes_masks(self) -> bool:
        return bool(self.advice._takes_masks())

    def _rows_are_apart(self) -> bool:
        return bool(self.advice._rows_are_apart())


class _Row(NamedTuple):
    rule: GuardRule
    inputs: events.Inputs


@kernel
def _offer_rows(rows: Rows, playing: Flags, actions: Ints, features: Singles, inventory: Singles) -> tuple[int, int]:
    """Replace the advised `actions` by those to play. Returns the first row with a fault, and that fault or 0."""
    for row in range(len(playing)):
        if playing[row]:
            rule, inputs = row_of(rows, row)
            events.load_observation(inputs, features[row], inventory[row])
            copy_action(actions[row], rule.advised)
            fault = events.decide(rule, inputs)
            if fault:
                return row, fault
            events.open_offer(rule, inputs)
            copy_action(rule.state.scratch.action, actions[row])
    return 0, 0


@kernel
def _answer_rows(
    rows: Rows, playing: Flags, actions: Ints, features: Singles, inventory: Singles, outcomes: Array
) -> tuple[int, int]:
    for row in range(len(playing)):
        if playing[row]:
            rule, inputs = row_of(rows, row)
            events.load_answer(inputs, rule.state, features[row], inventory[row], actions[row], outcomes[row])
            fault = events.read_outcome(inputs, rule.state)
            if fault:
                return row, fault
            copy_action(rule.state.scratch.action, inputs.offered)
            events.close_offer(rule, inputs, events.SAME_ACTION)
    return 0, 0


class _Inside(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps the last observation, and the actions since `_Outside` last looked."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.shown, self.played = np.array(observation), list[Any]()
        return observation, info

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.shown = np.array(result[0])
        self.played.append(action)
        return result


class _Outside(gym.Wrapper[Any, Any, Any, Any]):
    """Shows that observation beside the wrapped one, and checks that the guard's action is the one played."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        inside: Any = env
        while not isinstance(inside, _Inside):
            inside = inside.env
        self._inside = inside
        if env.action_space != inside.action_space:
            raise _changed_action()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return (observation, self._inside.shown), info

    def step(self, action: Any) -> Any:
        observation, *rest = self.env.step(action)
        played, self._inside.played = self._inside.played, []
        if len(played) != 1 or not np.array_equal(played[0], action):
            raise _changed_action()
        return (observation, self._inside.shown), *rest


def _changed_action() -> ValueError:
    return ValueError(
        "the guard must play its own actions, so its advice cannot have wrappers that change actions. Make that change "
        "in the policy's function"
    )
