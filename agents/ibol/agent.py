"""The agent that users call. `core/algorithm.py` has the algorithm that it runs."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any, Self

from ibol_envs import Instance, Log, Problem
from ibol_envs.core.step import Queue
from ibol_envs.kernels.arrays import Array, Observation
from ibol_envs.kernels.state import Owner, derived
from ibol_envs.logs.translating import rows_for

from ..core import events
from ..core.history import observe_each
from ..core.holds import new_holds
from ..core.interface import check_problem, is_unaltered
from ..core.market_check import MarketCheck
from ..core.tracker import Tracker
from ..oracles import UCB, Oracle
from ..oracles.base import has_estimates
from ..potentials import Balancing, Potential
from ..potentials.function import FunctionPotential
from .adapters import adapt_oracle, adapt_potential
from .ownership import Slot, copy_of_recipe

_LOG_CHUNK = 1 << 16
"""Rows of history in one compiled call, which Ctrl-C must wait for."""


class Episode(Owner):
    """All that an `IBOL` changes between one reset and the next.

    Attributes:
        potential, oracle: The parts' adapters. Each has a `slot`, which holds the object that plays.
        queue: The open offers, if `loop.serve` plays with a delay.
    """

    def __init__(
        self,
        given_potential: Potential,
        given_oracle: Oracle,
        problem: Problem,
        seed: int | None,
        new_tracker: type[Tracker] = Tracker,
    ) -> None:
        potential, oracle = Slot(given_potential), Slot(given_oracle)
        oracle.part.reset(problem, seed)
        potential.part.seed(seed)
        potential.part.reset(problem)
        self.potential = adapt_potential(potential, problem.n_products)
        self.oracle = adapt_oracle(oracle, problem.action_length)
        self.tracker = new_tracker(problem, new_holds(problem, potential.part.local))
        self.queue: Queue | None = None

    @derived
    def check_market(self) -> Callable[[Observation], None]:
        """Refuses an observation with other prices or capacities than the problem's."""
        return MarketCheck(self.tracker.problem).check

    def reveal(self, instance: Instance) -> None:
        self.oracle.slot.part.reveal(instance)
        # The customers who get an offer have higher chances than the mean, so that would be a poor guess of theirs.
        if self.tracker.holds is not None and not instance.problem.has_features:
            self.tracker.holds.take_truth(instance.parameters.ravel())

    def structs_for(self, observation: Observation) -> tuple[Any, Any]:
        """Take in a customer, and return the structs of the potential and the oracle that are to decide."""
        tracker = self.tracker
        tracker.load(observation)
        self.check_market(observation)
        potential = self.potential.before_offer(tracker, self.oracle.slot)
        return potential, self.oracle.before_offer(tracker, potential, observation)

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        tracker, potential, oracle = self.tracker, self.potential, self.oracle
        tracker.load_answer(observation, action, outcome)
        tracker.answer(potential.before_answer(), oracle.before_answer())
        oracle.after_answer(observation, action, outcome)
        potential.after_answer(tracker)

    def observe(self, observation: Observation, action: Any, outcome: Array) -> None:
        self.tracker.load_answer(observation, action, outcome)
        self.tracker.observe(self.oracle.before_answer())
        self.oracle.after_history(observation, action, outcome)

    def observe_log(self, log: Log) -> None:
        tracker, oracle, start = self.tracker, self.oracle, 0
        if oracle.learns_in_python:
            return observe_each(self, log, tracker.problem)
        words, offers, taken = rows_for(log, tracker.problem)
        while start < len(log):
            seller = tracker.seller(None, oracle.before_answer())
            stop = start + min(oracle.slot.part.prepare(), _LOG_CHUNK)
            events.observe_rows(seller, tracker.holds, words[start:stop], offers[start:stop], taken[start:stop])
            start = stop


class IBOL(Owner):
    """Inventory balancing with online learning. Every built-in agent is one of these.

    Args:
        potential: A `Potential`, or a function Ψ from the fraction of stock used to a penalty between 0 and 1.
            It gives the `values`: each product's discounted reward. The default is `Balancing()`.
        oracle: Any object with `reset(problem, seed)`, `choose(observation, values)` and
            `update(observation, action, outcome)`. The default is `UCB()`. History goes to its `observe`, which takes
            the same as `update`, or to `update` if it has none.
        name: Its label in results.
    """

    history: tuple[Log, ...] = ()
    """The logs that it observes after each reset. `warm` sets them."""

    def __init__(
        self,
        potential: Potential | Callable[[float], float] | None = None,
        oracle: Oracle | None = None,
        name: str | None = None,
    ) -> None:
        potential = Balancing() if potential is None else potential
        if isinstance(potential, type) or not (isinstance(potential, Potential) or callable(potential)):
            raise ValueError(
                f"potential must be a function of the fraction used, or like Balancing(), not {potential!r}"
            )
        self.potential = potential if isinstance(potential, Potential) else FunctionPotential(potential)
        self.oracle: Any = UCB() if oracle is None else oracle
        if isinstance(oracle, type) or not all(hasattr(self.oracle, m) for m in ("reset", "choose", "update")):
            raise ValueError(f"oracle must be an object with reset, choose and update methods, not {oracle!r}")
        self.name = name
        self._episode: Episode | None = None

    @property
    def epsilon(self) -> float:
        return self.potential.epsilon

    @property
    def reveal(self) -> Callable[[Any], None]:
        """Gives the agent the true parameters. Only an agent whose oracle has `reveal` has this attribute."""
        self.oracle.reveal  # noqa: B018 (It raises AttributeError for other oracles.)
        return self._reveal

    def _reveal(self, instance: Instance) -> None:
        self._started().reveal(instance)
        self._show_episode()

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        check_problem(problem)
        if self.potential.needs_estimates and not has_estimates(self.oracle, problem):
            raise ValueError(
                f"{type(self.potential).__name__} plans on the oracle's estimates, and {type(self.oracle).__name__} "
                "has none. Give it a method estimates() that returns a guess of each parameter, in problem.option_shape"
                + ", or predict(features) that returns chances (rows, products)"
                * problem.has_features
            )
        # The old episode goes first. While it lasts, its `Slot` would answer a new one by copying a user's oracle.
        self._episode = None
        self._episode = Episode(self.potential, self.oracle, problem, seed)
        for log in self.history:
            self._episode.observe_log(log)
        self._show_episode()

    def act(self, observation: Observation) -> Any:
        """The action for this customer. The offer is open until `update` brings its answer."""
        episode = self._episode or self._started()  # The usual case is spared a call.
        potential, oracle = episode.structs_for(observation)
        action = episode.tracker.offer(potential, oracle)  # Lines 5 and 6 of Algorithm 1.
        episode.oracle.after_offer()
        return action

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        """Take the answer to the offer that was made at `observation`, at any later time and in any order."""
        (self._episode or self._started()).update(observation, action, outcome)

    def observe(self, observation: Observation, action: Any, outcome: Array) -> None:
        """Learn from a row of history. It moves neither the stock nor the clock, and `reset` forgets it."""
        self._started().observe(observation, action, outcome)

    def _observe_log(self, log: Log) -> None:
        self._started().observe_log(log)

    def _propose(self, observation: Observation) -> Any:
        """`act` for a caller that may play another action, and says which in `_commit`, or may skip the customer."""
        episode = self._started()
        action = episode.tracker.propose(*episode.structs_for(observation))
        episode.oracle.after_offer()
        return action

    def _commit(self, action: Any) -> None:
        episode = self._started()
        episode.tracker.problem.encode(action, episode.tracker.scratch.action)
        episode.tracker.offer(episode.potential.before_answer(), episode.oracle.before_answer(), events.commit)

    def _without_episode(self) -> Self:
        """An agent with the same parts, that has yet to be reset."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _episode=None)
        return twin

    def _started(self) -> Episode:
        if self._episode is None:
            raise RuntimeError("call agent.reset(problem, seed) before act, update, observe or reveal")
        return self._episode

    def _show_episode(self) -> None:
        """Make `self.potential` and `self.oracle` show the state of the episode."""
        if self._episode is not None:
            self._episode.potential.slot.mirror_into(self.potential)
            self._episode.oracle.slot.mirror_into(self.oracle)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._show_episode()  # Loading with joblib leaves the parts and their playing copies with separate arrays.

    def __copy__(self) -> Self:
        """Even a shallow copy gets its own episode, or none if a part cannot be copied."""
        twin = self._without_episode()
        if self._episode is not None:
            with contextlib.suppress(Exception):
                twin.potential, twin.oracle, twin._episode = copy.deepcopy((self.potential, self.oracle, self._episode))
        return twin


def unplayed_copy(agent: IBOL) -> IBOL:
    """A copy whose episodes leave no trace in this agent, so that threads can share it. It must be compiled."""
    oracle = copy_of_recipe(agent.oracle) if is_unaltered(agent.oracle, Owner) else copy.deepcopy(agent.oracle)
    twin = agent._without_episode()
    twin.potential, twin.oracle = copy_of_recipe(agent.potential), oracle
    return twin
