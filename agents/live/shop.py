"""`Live`, which checks each call, writes it down as events, and only then answers."""

import contextlib
import functools
import math
import numbers
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from ibol_envs import Log, Problem, __version__
from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Floats
from ibol_envs.logs.amounts import named_prices, named_units
from ibol_envs.reading.files import FilePath
from ibol_envs.reading.notes import warn

from ..arena.playing.isolation import fresh_copy
from ..logs.warming import warm
from . import journal
from .books import ANSWER, DECISION, OPEN, REPRICE, RESTOCK, Books, head
from .decisions import Decision, Explorer, Outcomes, Receipt, context_of
from .followers import Follower, new_follower, with_open_offers
from .settings import agent_from, checked_truth, described, named, problem_from


class Live:
    """Runs an agent for real customers, and keeps every event in a file. See docs/live.md.

    `Live(path)` opens an existing file. So does a call with the arguments that it was made with. When a method
    returns, its event is on the disk. Threads may share one, and processes may each open the same file.

    Args:
        problem: Of matching, recommendation, the hotel, a network or customers with features.
        agent: A string for `make`, by default "ibol-ts", or `warm` of one.
        explore: The chance of a random allowed action in place of the agent's, by default 0. `replay` needs some.
        seed: By default 0.
        truth: For agents such as `ib-known` and `emsr-b`, your own probabilities, in `problem.option_shape`.
    """

    _books: Books
    _follower: Follower | None
    _is_busy = False
    _is_dirty = True
    """Whether the books or the agent may differ from the file. If a call ends so, the next one rebuilds both."""

    def __init__(
        self,
        path: FilePath,
        problem: Problem | None = None,
        agent: Any = None,
        explore: float | None = None,
        seed: int | None = None,
        *,
        truth: Any = None,
    ) -> None:
        self.path, self._lock, self._process = Path(path).expanduser().absolute(), threading.RLock(), os.getpid()
        spec, logs = (None, ()) if agent is None else named(agent)
        given = {
            "problem": None if problem is None else described(problem),
            "agent": spec,
            "explore": None if explore is None else checks.number("explore", explore, 0, 1),
            "seed": None if seed is None else checks.whole("seed", seed, 0, 2**63 - 1),
        }
        given = {name: value for name, value in given.items() if value is not None}
        if not self.path.exists():
            _create(self.path, given, logs, truth)
        self._journal = journal.Journal(self.path)
        try:
            self._open(given, logs, truth)
        except BaseException:
            self._journal.close()
            raise

    def _open(self, given: dict[str, Any], logs: tuple[Log, ...], truth: Any) -> None:
        settings = self._settings = self._journal.settings
        self._first = problem_from(settings["problem"])
        if truth is not None:
            given["truth"] = checked_truth(truth, self._agent, self._first)
        for name, value in given.items():
            if value != settings[name]:
                keys = [key for key in value if value[key] != settings[name].get(key)] if name == "problem" else []
                fact = f"a problem with other {keys[0]}" if keys else f"{name}={settings[name]!r:.60}"
                raise ValueError(
                    f"{self.path} was started with {fact}. Open it with Live(path) alone, and use restock and reprice "
                    "for changes. Or choose another path"
                )
        self._explorer = Explorer(self._first, settings["explore"], settings["seed"])
        self._outcomes = Outcomes(self._first)
        with self._session(writes=False) as books:
            if "agent" in given and books.history_records(logs) != books.warming:
                raise ValueError(
                    f"{self.path} was started with an agent warmed otherwise. Open it with Live(path) alone"
                )
        try:
            if not books.answers:  # Compile now, so that the first customer need not wait.
                self._new_follower(books).propose(self._first.new_context())
            self._up_to_date(books)
        except Exception as error:  # The stock, the answers and the log need no agent.
            self._follower = None
            warn(f"{self.path} is open, but cannot decide, since its agent raised {type(error).__name__}: {error}")

    def decide(self, customer: Any = None) -> Decision:
        """Choose an offer. It stays open until `record` brings its answer, even if it is a pass.

        Args:
            customer: A segment's name or position, a row of features, or for matching a 0 or 1 for each resource.
        """
        context = context_of(customer, self._first)
        with self._session(writes=True) as books:
            self._is_dirty = True  # The agent is about to meet a customer whom the file lacks.
            follower = self._up_to_date(books)
            follower.propose(context)
            decision, action = self._explorer.decide(len(books.answers) + 1, context, follower)
            self._write(books, [head(DECISION, amount=decision.propensity) + books.offer(context, action)])
        return decision

    def record(self, decision: int | Decision, outcome: Any) -> Receipt:
        """Take a decision's answer, at any later time. Giving the same answer again changes nothing.

        Args:
            decision: Its `id`.
            outcome: True or False, or a 0 or 1 for each product.
        """
        decision = decision.id if isinstance(decision, Decision) else decision
        with self._session(writes=True) as books:
            is_whole = isinstance(decision, numbers.Integral) and not isinstance(decision, bool)
            if not (is_whole and 1 <= decision <= len(books.answers)):
                known = f"Ids run from 1 to {len(books.answers):,}" if books.answers else "None has been made"
                raise ValueError(f"there is no decision with the id {decision!r:.60}. {known}")
            place = int(decision) - 1
            product = self._outcomes.product_in(outcome, *books.offer_of(place))
            if books.answers[place] == OPEN:
                is_sale = product >= 0 and books.would_sell(place, product)
                self._write(books, [head(ANSWER, place, product, is_sale)])
            elif (first := books.answers[place]) != product:
                told = "a refusal" if first < 0 else f"an acceptance of product {first}"
                raise ValueError(f"decision {decision} has another answer already: {told}. That one stands")
            return Receipt(bool(books.sales[place]), product >= 0 and not books.sales[place])

    def restock(self, units: Any) -> None:
        """Add units: a dict by the resources' names or positions, or a list with an amount for each."""
        resources, amounts = named_units("restock", units, self._first)
        with self._session(writes=True) as books:
            given, shelves = zip(resources.tolist(), amounts.tolist(), strict=True), books.shelves.copy()
            added = {at: amount for at, amount in given if amount and not books.is_unlimited(at)}
            for at, amount in added.items():
                left = checks.number("the stock after restock", books.units_left(at) + amount, 0, checks.MAX_CAPACITY)
                shelves[at] = max(shelves[at], left)
            self._check_market(books, shelves, books.prices)
            self._write(books, [head(RESTOCK, at, amount=amount) for at, amount in added.items()])

    def reprice(self, prices: Any) -> None:
        """Set prices: a dict by name or position, or a list of all. What has been learned of customers stays.

        A hotel's room takes a list of its fares. A network's offer goes by its name, or by (its type, its name).
        """
        items, values = named_prices("reprice", prices, self._first)
        with self._session(writes=True) as books:
            rewards = books.prices.copy()
            rewards[items] = values
            self._check_market(books, books.shelves, rewards)
            changed = np.flatnonzero(rewards != books.prices).tolist()
            self._write(books, [head(REPRICE, item, amount=rewards[item]) for item in changed])

    @property
    def remaining(self) -> dict[str, float]:
        """The units left, by resource. Open offers have taken none, unless offers are charged."""
        with self._session(writes=False) as books:
            names = enumerate(self._first.resource_names)
            return {name: math.inf if books.is_unlimited(at) else books.units_left(at) for at, name in names}

    @property
    def pending(self) -> list[int]:
        """The ids of the decisions that have no answer yet, oldest first."""
        with self._session(writes=False) as books:
            return [place + 1 for place in books.pending]

    @property
    def problem(self) -> Problem:
        """With today's prices. A capacity is the most that its resource has ever had in stock."""
        with self._session(writes=False) as books:
            return books.market()

    def log(self) -> Log:
        """The decisions that have their answers, for `replay` and `warm`."""
        with self._session(writes=False) as books:
            return books.log()

    def close(self) -> None:
        """Let go of the file. Nothing is lost without this."""
        with self._lock:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Live({str(self.path)!r}, agent={self._settings['agent']!r}, explore={self._settings['explore']:g})"

    def __reduce__(self) -> Any:
        raise TypeError("a live system is its file. Pass on its path, and open that with Live(path)")

    @contextlib.contextmanager
    def _session(self, *, writes: bool) -> Iterator[Books]:
        """The books, with all that other processes have added. If it `writes`, nobody else can until it ends."""
        if os.getpid() != self._process:
            raise RuntimeError("this live system was opened before a fork. Open it in each process, with Live(path)")
        with self._lock:
            if self._is_busy:
                raise RuntimeError("a live system cannot be called during its own call, as from a signal handler")
            try:
                self._is_busy = True
                with self._journal.transaction(writes=writes):
                    yield self._current_books()
                self._is_dirty = False
            finally:
                self._is_busy = False

    def _current_books(self) -> Books:
        if self._is_dirty:
            self._journal.rewind()
            self._books, self._follower = Books(self._first), None
        self._is_dirty = True
        self._journal.read(self._books.take)
        self._is_dirty = False
        return self._books

    def _write(self, books: Books, records: list[bytes]) -> None:
        self._is_dirty = True  # Until the commit.
        self._journal.append(records)
        for record in records:
            books.take(record)

    @functools.cached_property
    def _agent(self) -> Any:
        return agent_from(self._settings["agent"])

    def _new_follower(self, books: Books) -> Follower:
        agent = fresh_copy(self._agent)
        agent = warm(agent, books.history()) if books.warming else agent
        return new_follower(agent, books, self._settings["seed"], self._settings["truth"])

    def _up_to_date(self, books: Books) -> Follower:
        if self._follower is None or self._follower.version != books.version:
            self._follower = self._new_follower(books)
        self._follower.catch_up()
        return self._follower

    def _check_market(self, books: Books, shelves: Floats, prices: Floats) -> None:
        """After a change to a market that the agent refuses, it could never decide again."""
        if (shelves != books.shelves).any() or (prices != books.prices).any():
            fresh_copy(self._agent).reset(with_open_offers(self._first.restocked(shelves.copy(), prices.copy())), 0)


def _create(path: Path, given: dict[str, Any], logs: tuple[Log, ...], truth: Any) -> None:
    """Every setting is tried first, so that a mistake leaves no file."""
    if "problem" not in given:
        raise ValueError(f"there is no {path}. To start a live system there, give a problem: Live(path, problem)")
    settings: dict[str, Any] = {"agent": "ibol-ts", "explore": 0.0, "seed": 0, "ibol": __version__, **given}
    problem, agent = problem_from(settings["problem"]), agent_from(settings["agent"])
    settings["truth"], books = checked_truth(truth, agent, problem), Books(problem)
    try:
        new_follower(agent, books, settings["seed"], settings["truth"])
    except ValueError as error:
        hint = ". For a live system, give problem.with_horizon(customers)" * ("reveal_horizon" in str(error))
        raise ValueError(f"{error}{hint}") from None
    journal.create(path, settings, books.history_records(logs))
