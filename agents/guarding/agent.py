"""The guard as users call it, one episode at a time."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any, Self

from ibol_envs import Instance, Log, Problem
from ibol_envs.kernels.arrays import Array, Observation
from ibol_envs.kernels.state import Owner

from ..core.history import observe_log
from ..core.interface import (
    check_problem,
    is_given_truth,
    is_unaltered,
    label_of,
    overrides,
    trained_on_truth,
    wants_instance,
)
from ..ibol.agent import IBOL
from ..policies.batch_agent import BatchAgent
from .certificate import Certificate
from .episode import GuardEpisode, Terms


class Guard(Owner):
    """What `guard` returns.

    Attributes:
        advice: The agent that it follows.
    """

    history: tuple[Log, ...] = ()
    """As in `IBOL`."""

    def __init__(self, advice: Any, terms: Terms, name: str | None) -> None:
        if is_unaltered(advice, IBOL):  # A built-in agent is a recipe, which its user may go on playing alone.
            advice = advice._without_episode()
        self.advice, self.terms, self.name = advice, terms, name
        self.trained_on_truth, self.knows_truth = trained_on_truth(advice), is_given_truth(advice)
        self._episode: GuardEpisode | None = None

    @property
    def certificate(self) -> Certificate:
        """The revenue so far, and a bound on what was possible. Each reading solves an LP."""
        return self._running().certificate()

    @property
    def reveal(self) -> Callable[[Instance], None]:
        """Gives the truth to the advice and to the oracle. Only a guard with one that needs it has this attribute."""
        if self.terms.oracle != "known" and not wants_instance(self.advice):
            raise AttributeError("neither this guard's oracle nor its advice is given the truth")
        return self._reveal

    def _reveal(self, instance: Instance) -> None:
        if self.terms.oracle == "known":
            self._running().reveal(instance)
        if wants_instance(self.advice):
            self._ask(self.advice.reveal, instance)

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        check_problem(problem)
        self._episode, episode = None, GuardEpisode(self.terms, problem, seed)
        self._ask(self.advice.reset, problem, seed)
        # These agents count the offers that they make, so they must learn at once of one that takes its place.
        kinds = [kind for kind in (IBOL, BatchAgent) if isinstance(self.advice, kind)]
        self._proposes = any(not overrides(self.advice, kind, "act") for kind in kinds)
        self._episode = episode
        for log in self.history:
            self._observe_log(log)

    def act(self, observation: Observation) -> Any:
        """The advised action, or else that of balancing. The advice is always asked, so its clock keeps time."""
        episode = self._running()
        tracker, structs = episode.tracker, episode.structs_for(observation)
        tracker.read()  # A fault in the observation is not the advice's.
        advised = self._ask(self.advice._propose if self._proposes else self.advice.act, observation)
        try:
            tracker.problem.encode(advised, tracker.advised)
        except ValueError as error:
            raise self._illegal(error) from None
        tracker.make_room(1)
        action = tracker.offer(*structs)
        if self._proposes:
            self._ask(self.advice._commit, action)
        return action

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        """The guard and the advice both learn, of the action that was really played."""
        episode = self._running()
        tracker = episode.tracker
        tracker.load_answer(observation, action, outcome)
        if not tracker.awaits_answer():  # A new customer, whose offer the user chose. The bound must count them too.
            tracker.check_answer()
            tracker.advised[:], followed = tracker.scratch.action, tracker.ledger.totals["followed"].item()
            tracker.make_room(1)
            tracker.offer(*episode.structs_for(observation))
            tracker.ledger.totals["followed"] = followed  # The advice was not asked.
        episode.update(observation, action, outcome)
        self._ask(self.advice.update, observation, action, outcome)

    def observe(self, observation: Observation, action: Any, outcome: Array) -> None:
        """Learn from a row of history. The advice gets it too, if it has an `observe`."""
        self._running().observe(observation, action, outcome)
        if hasattr(self.advice, "observe"):
            self._ask(self.advice.observe, observation, action, outcome)

    def _observe_log(self, log: Log) -> None:
        episode = self._running()
        episode.observe_log(log)
        if hasattr(self.advice, "observe"):
            self._ask(observe_log, self.advice, log, episode.tracker.problem)

    def _without_episode(self) -> Self:
        """A guard with the same advice, that has yet to be reset."""
        twin = type(self)(self.advice, self.terms, self.name)
        twin.history = self.history
        return twin

    def _running(self) -> GuardEpisode:
        if self._episode is None:
            raise RuntimeError("call agent.reset(problem, seed) before act, update, observe, reveal or certificate")
        return self._episode

    def _ask(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call the advice. A ValueError stays one, since from `reset` it means a refusal to play."""
        try:
            return method(*arguments)
        except Exception as error:
            kind = ValueError if isinstance(error, ValueError) else RuntimeError
            raise kind(
                f"the guard's advice, {label_of(self.advice)}, raised {type(error).__name__}: {error}"
            ) from error

    def _illegal(self, error: ValueError) -> ValueError:
        return ValueError(f"the guard's advice, {label_of(self.advice)}, gave an illegal action: {error}")

    def __copy__(self) -> Self:
        """Even a shallow copy gets its own episode, or none if the advice cannot be copied."""
        with contextlib.suppress(Exception):
            return copy.deepcopy(self)
        return self._without_episode()
