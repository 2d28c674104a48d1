"""Algorithm 1 of the paper: a potential turns stock into values, and an oracle turns values into an action.

`offer` and `learn` are its two halves. The compiled loop runs them in turn, and `IBOL.act` and `update` one each.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.episodes import respond
from ibol_envs.core.stock import sell, set_customer
from ibol_envs.kernels.arrays import Array, Floats, Observation, Words
from ibol_envs.kernels.compiled import inline, kernel, struct
from ibol_envs.kernels.state import derived

from ..core.interface import is_unaltered
from ..core.tracker import Books, Seen, Tracker, take_observation, take_step
from ..oracles import UCB, Oracle
from ..oracles.base import CompiledOracle, OracleState, has_estimates
from ..potentials import Balancing, Potential
from ..potentials.base import PotentialState
from ..potentials.function import FunctionPotential
from .ownership import Holder


class World(NamedTuple):
    contexts: Words
    truth: Floats
    key: np.uint64


@inline
def offer(potential: PotentialState, oracle: OracleState, books: Books, context: Words, t: int, stale: bool) -> None:
    # Line 5: the discounted rewards. `learn` left them ready, unless the products or the stock have changed since.
    if set_customer(books.stock, context) or stale:
        potential.price_all(books.stock, books.values)
    oracle.choose(books.rules, context, books.stock, books.values, t, books.scratch)  # Line 6: the oracle's action.


@inline
def learn(potential: PotentialState, oracle: OracleState, books: Books, context: Words, n_sold: int) -> float:
    revenue = sell(books.stock, books.scratch.sold, n_sold)  # Line 8: earn, and use up stock.
    oracle.learn(books.rules, context, n_sold, books.scratch)  # Line 9: add the outcome to the history.
    potential.advance(books.stock, context, books.scratch.sold, n_sold, books.values)
    return revenue


@kernel
def _serve(potential: PotentialState, oracle: OracleState, books: Books, world: World, watcher: Any, stop: int) -> None:
    rules, stock, scratch, start = books.rules, books.stock, books.scratch, books.served[0]
    for t in range(start, stop):  # Line 3.
        context = world.contexts[t]  # Line 4: a customer arrives.
        offer(potential, oracle, books, context, t + 1, t == start)
        n_sold = respond(rules, world.truth, world.key, t, context, stock, scratch.action, scratch.sold)  # Line 7.
        watcher.after_customer(t, scratch.action, stock, learn(potential, oracle, books, context, n_sold))
    books.served[0] = stop


@kernel
def _act(potential: PotentialState, oracle: OracleState, seen: Seen, books: Books) -> int:
    fault = take_observation(seen, books)
    if fault == 0:
        offer(potential, oracle, books, books.context, books.served[0] + 1, True)
    return fault


@kernel
def _update(potential: PotentialState, oracle: OracleState, seen: Seen, books: Books) -> int:
    fault = take_step(seen, books)
    if fault == 0:
        learn(potential, oracle, books, books.context, books.n_sold[0])
    return fault


@struct
class _InPython(NamedTuple):
    """Stands in the kernels for a potential or an oracle whose own methods are called instead."""

    unused: int = 0

    def price_all(self, stock: Any, values: Any) -> None: ...
    def advance(self, stock: Any, context: Any, sold: Any, count: int, values: Any) -> None: ...
    def choose(self, rules: Any, context: Any, stock: Any, values: Any, step: int, scratch: Any) -> None: ...
    def learn(self, rules: Any, context: Any, count: int, scratch: Any) -> None: ...


_IN_PYTHON = _InPython()


class IBOL(Holder):
    """Inventory balancing with online learning. Every built-in agent is one of these.

    Args:
        potential: A `Potential`, or a function Ψ from the fraction of stock used to a penalty between 0 and 1.
        oracle: Any object with `reset(problem, seed)`, `choose(observation, values)` and
            `update(observation, action, outcome)`.
        name: Its label in results.
    """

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
        self._tracker: Tracker | None = None

    @property
    def epsilon(self) -> float:
        return self.potential.epsilon

    @property
    def reveal(self) -> Callable[[Any], None]:
        """The oracle's `reveal`. An agent whose oracle does not need the truth has no such attribute."""
        return self.oracle.reveal  # type: ignore[no-any-return]

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"reset takes a Problem, such as env.unwrapped.problem, not {type(problem).__name__}")
        if self.potential.needs_estimates and not has_estimates(self.oracle):
            raise ValueError(
                f"{type(self.potential).__name__} plans on the oracle's estimates, and {type(self.oracle).__name__} "
                "has none. Give it a method estimates() that returns a guess of each parameter, in problem.option_shape"
            )
        self._tracker = None
        self.forget_derived()
        self._claim_parts()
        self.oracle.reset(problem, seed)
        self.potential.seed(seed)
        self.potential.reset(problem)
        self._tracker = Tracker(problem)

    def act(self, observation: Observation) -> Any:
        tracker = self._tracker or self._following()
        potential, oracle = self._states()
        tracker.see(observation)
        tracker.check_market(observation)
        if self._needs_python:
            tracker.take()
            self.potential.prepare(tracker.stock, served := int(tracker.served[0]), self.oracle)
            if potential is _IN_PYTHON:
                tracker.values[:] = self.potential.values(tracker)
            if oracle is not _IN_PYTHON:
                self.oracle.consult(served + 1)
        if fault := tracker.run_step(_act, potential, oracle):
            tracker.refuse(fault)
        if oracle is _IN_PYTHON:
            return self.oracle.choose(observation, tracker.values.copy())
        return tracker.problem.decode(tracker.scratch.action)

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        tracker = self._tracker or self._following()
        potential, oracle = self._states()
        tracker.see_step(observation, action, outcome)
        if fault := tracker.run_step(_update, potential, oracle):
            tracker.refuse(fault, outcome)
        if oracle is _IN_PYTHON:
            self.oracle.update(observation, action, outcome)
        if potential is _IN_PYTHON:
            self.potential.update(tracker)

    def _following(self) -> Tracker:
        if self._tracker is None:
            raise RuntimeError(
                "call agent.reset(problem, seed) before act or update. Agents that share an oracle which cannot be "
                "copied must take turns, a whole episode each"
            )
        return self._tracker

    @derived
    def _compiled(self) -> tuple[bool, bool]:
        """Whether kernels may run the potential, and the oracle, in place of their methods."""
        potential = is_unaltered(self.potential, Potential) and not isinstance(self.potential, FunctionPotential)
        return potential, is_unaltered(self.oracle, CompiledOracle)

    @derived
    def _needs_python(self) -> bool:
        """Whether anything happens between reading an observation and choosing."""
        plans = type(self.potential).prepare is not Potential.prepare
        return plans or not all(self._compiled) or type(self.oracle).consult is not CompiledOracle.consult

    def _states(self) -> tuple[Any, Any]:
        potential, oracle = self._compiled
        if oracle:
            self.oracle.prepare()
        return self.potential.state if potential else _IN_PYTHON, self.oracle.state if oracle else _IN_PYTHON


def is_compiled(agent: Any, problem: Problem) -> bool:
    """Whether `serve` would play exactly as this agent's methods do."""
    if not is_unaltered(agent, IBOL):
        return False
    built_in = is_unaltered(agent.potential, Potential) and is_unaltered(agent.oracle, CompiledOracle)
    return built_in and agent.oracle.compiles() and agent.potential.compiles(problem)


def serve(agent: IBOL, instance: Instance, watcher: Any, stop: int) -> int:
    """Play on in the compiled loop, up to customer `stop` or until a part needs Python. Returns the number served.

    `watcher` is a `@struct` with the method `after_customer(t, action, stock, revenue)`.
    """
    tracker, potential, oracle = agent._following(), agent.potential, agent.oracle
    served = int(tracker.served[0])
    room = oracle.prepare()
    prices, priced = potential.for_loop(tracker.stock, served, oracle)
    stop, world = min(stop, served + min(room, priced)), World(instance.words, instance.truth, instance.key)
    _serve(prices, oracle.for_loop(potential.local), tracker.books, world, watcher, stop)
    oracle.confirm()
    return stop
