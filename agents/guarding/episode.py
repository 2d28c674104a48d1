"""A guard's own half of an episode: the balancing that it falls back on, and its ledger."""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.contextual.rules import OWN_CHANCES
from ibol_envs.core.model_check import is_built_in
from ibol_envs.core.stock import with_row

from ..core.algorithm import Algorithm1
from ..core.tracker import Tracker
from ..ibol.agent import Episode
from ..oracles import named_oracle
from ..potentials import Balancing
from .certificate import Certificate, certify, upper_bounds
from .customers import with_room
from .floors import floor_on, why_unproved
from .ledger import Ledger, new_ledger
from .rule import Guarded, GuardRule


class Terms(NamedTuple):
    """The options of `guard`."""

    floor: float | None
    oracle: str | None
    slack: float
    confidence: float

    def oracle_on(self, problem: Problem) -> str:
        return self.oracle or ("linucb" if problem.has_features else "klucb")

    def confidence_on(self, problem: Problem) -> float:
        """That of the certificate. It needs no statistics with the truth, nor with features, where it takes none."""
        if self.oracle == "known" or problem.has_features:
            return 1.0
        return self.confidence if is_built_in(problem) else math.nan

    def described(self, problem: Problem) -> dict[str, Any]:
        """What a report says of a guard."""
        return {"confidence": self.confidence_on(problem), "unproved": why_unproved(problem, self.oracle_on(problem))}


class GuardTracker(Tracker):
    """Raises the events on `GuardRule`. Write `advised` before each offer."""

    ledger: Ledger

    def open_ledger(self, ledger: Ledger) -> None:
        self.ledger, self.advised = ledger, np.zeros(self.problem.action_length, np.int64)

    def make_room(self, coming: int) -> None:
        if (customers := with_room(self.ledger.customers, coming)) is not self.ledger.customers:
            self.ledger = self.ledger._replace(customers=customers)
            self._calls.clear()

    def seller(self, potential: Any, oracle: Any) -> Any:
        paying = actual = self.actual
        if not self.problem.delay:  # The sale took place at the stock that the customer saw.
            paying = with_row(actual, actual.capacities, self.inputs.used_then, actual.rewards)
        upper: Any = oracle and oracle.indices
        return GuardRule(
            potential and self.holding(potential), oracle, self.state, self.ledger, upper, self.advised, paying
        )


class GuardEpisode(Episode):
    tracker: GuardTracker

    def __init__(self, terms: Terms, problem: Problem, seed: int | None) -> None:
        self.terms, name = terms, terms.oracle_on(problem)
        super().__init__(Balancing(ladder=True), named_oracle(name), problem, seed, GuardTracker)
        curve = self.potential.slot.part.state
        floor = floor_on(problem, curve.costs, terms.floor)
        self.tracker.open_ledger(new_ledger(problem, curve, floor, terms.slack, narrows=name != "known"))

    def certificate(self) -> Certificate:
        """Its bound is the LP's value at the truth, if the guard has that, and else at upper confidence bounds."""
        problem, ledger, terms = self.tracker.problem, self.tracker.ledger, self.terms
        if problem.has_features:  # With no model of the chances, all that is sure is that they are at most 1.
            upper = OWN_CHANCES if terms.oracle == "known" else np.ones(problem.n_options)
        elif terms.oracle == "known":
            upper = self.oracle.slot.part.estimates()
        else:
            upper = upper_bounds(ledger, terms.confidence)
        return certify(problem, ledger, self.tracker.actual, upper, **terms.described(problem))

    def around(self, advice: Algorithm1, start: int, stop: int) -> Guarded:
        """The seller for customers `start` to `stop` of the compiled loop, which has one stock: the advice's."""
        tracker, oracle = self.tracker, self.oracle.slot.part
        if start == 0:
            tracker.actual, tracker.scratch = advice.state.stock, advice.state.scratch
            tracker.forget_derived()
        tracker.make_room(stop - start)
        tracker.state.stale[0] = True
        state = oracle.for_loop(False)
        balancing = tracker.holding(self.potential.slot.part.state), state, tracker.state
        rule = GuardRule(*balancing, tracker.ledger, state.indices, tracker.advised, tracker.actual)
        return Guarded(advice, rule, advice.state)
