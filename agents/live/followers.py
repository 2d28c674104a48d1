"""The agent of a live system, which follows its events.

The agent is always what one run through all the events makes of it, so a restart changes nothing. That run is under
today's prices and capacities. At each decision the agent is asked, and is then told what was really offered.
"""

from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.machine import fill_mask
from ibol_envs.core.observer import Observer
from ibol_envs.core.step import CLOSES, OPENS, copy_action, count_offer, hear_answer, make_offer, note_sale
from ibol_envs.core.stock import Stock, charge_offer, sell, set_customer
from ibol_envs.kernels.arrays import Flags, Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel

from ..core.algorithm import forget_values
from ..core.interface import wants_instance
from ..experts.player import Player, Seat, can_be_seated
from .books import ANSWER, DECISION, RESTOCK, Books, Events

_CHUNK, _CHUNK_WORDS = 8_192, 1 << 20
"""The most events, and the most words of customers, in one compiled call."""
_ASKING = -1
"""The kind of event of a decision that has yet to be made."""
_AT, _END, _SERVED, _CHOSEN, _DECISIONS_LEFT, _ANSWERS_LEFT = range(6)


def with_open_offers(problem: Problem) -> Problem:
    """With a delay of any length, agents hold stock back for their open offers."""
    return problem.with_delay(problem.delay or 1)


def new_follower(agent: Any, books: Books, seed: int, truth: list[float] | None) -> "Follower":
    problem = with_open_offers(books.market())
    known = None if truth is None else Instance(problem, problem.new_context()[None], np.array(truth), np.uint64(0))
    return (_Compiled if can_be_seated(agent, problem) else _Stepwise)(agent, problem, books, seed, known)


class Follower:
    """Attributes:
    version: That of the books, whose market it plays.
    action, mask: What `propose` finds: the agent's action as it would be shown, and the actions that are allowed.
    """

    def __init__(self, problem: Problem, books: Books, stock: Stock) -> None:
        self.problem, self.version, self._books, self._stock = problem, books.version, books, stock
        self.action, self.mask = np.zeros(problem.action_length, np.int64), np.zeros(problem.mask_length, np.bool_)
        self._chunk, self._seen, self._served = max(1, min(_CHUNK, _CHUNK_WORDS // problem.context_kind.n_words)), 0, 0
        self._ticks_per_unit: Floats = getattr(stock, "ticks_per_unit", np.ones(problem.n_resources))
        stock.used[:] = self._used_at(np.arange(problem.n_resources), books.problem.capacities)

    def _used_at(self, resources: Ints, units_left: Any) -> Ints:
        capacities = self._stock.capacities[resources]
        left = np.floor(units_left * self._ticks_per_unit[resources] + np.minimum(0.5, 1e-6 + 1e-14 * capacities))
        used: Ints = np.maximum(capacities - left.astype(np.int64), 0)
        return used

    def closed_products(self) -> Flags:
        """Those that are sold out or have no price."""
        stock = self._stock
        closed: Flags = (stock.used >= stock.capacities)[stock.resource_of] | (stock.rewards == 0)
        return closed

    def catch_up(self) -> None:
        while self._seen < len(self._books):
            events = self._books.events(self._seen, self._seen + self._chunk, self._served)
            if len(restocks := np.flatnonzero(events.kinds == RESTOCK)):
                events.levels[restocks] = self._used_at(events.subjects[restocks], events.levels[restocks])
            self._follow(events)
            self._seen += len(events.kinds)

    def _follow(self, events: Events) -> None:
        """A restock's level is here the ticks that count as used."""
        raise NotImplementedError

    def propose(self, context: Words) -> None:
        """After `catch_up`. The next event must be the decision for this customer."""
        raise NotImplementedError


class _Work(NamedTuple):
    """Attributes:
    counters: The next event and the last, the decisions so far, and whether the next one's choice has been made. Then
        how many more decisions, and how many more answers, the seat lasts for.
    """

    counters: Ints
    action: Ints
    allowed: Flags
    values: Floats


class _Compiled(Follower):
    def __init__(self, agent: Any, problem: Problem, books: Books, seed: int, truth: Instance | None) -> None:
        self._player = Player(agent, problem, seed, problem.new_scratch())
        if truth:
            self._player.reveal(truth)
        super().__init__(problem, books, self._player.stock)
        self._work = _Work(np.zeros(1 + _ANSWERS_LEFT, np.int64), self.action, self.mask, np.zeros(problem.n_products))
        size, words = self._chunk, np.zeros((self._chunk, problem.context_kind.n_words), np.uint64)
        offers = np.zeros((size, problem.action_length), np.int64)
        kinds, subjects, products = np.zeros((3, size), np.int64)
        self._events = Events(kinds, subjects, products, np.zeros(size), words, offers)
        self._run: Any = None

    def _follow(self, events: Events) -> None:
        for own, given in zip(self._events, events, strict=True):
            own[: len(given)] = given
        self._play(len(events.kinds))

    def propose(self, context: Words) -> None:
        self._events.kinds[0], self._events.words[0] = _ASKING, context
        self._play(1)

    def _play(self, count: int) -> None:
        counters, events = self._work.counters, self._events
        counters[_AT], counters[_END] = 0, count
        while self._run is None or not self._run():
            at = counters[_AT]
            if at == count:
                break
            if events.kinds[at] in (DECISION, ANSWER, _ASKING):
                self._take_seat()
                continue
            if events.kinds[at] == RESTOCK:  # Before the first customer, so that the first plan is for this stock.
                self._stock.used[events.subjects[at]] = events.levels[at]
            counters[_AT] += 1
        self._served = int(counters[_SERVED])

    def _take_seat(self) -> None:
        """Run the Python that the agent needs. When that happens must depend on the events alone."""
        counters = self._work.counters
        seat, stop = self._player.seat(served := int(counters[_SERVED]), None)
        counters[_DECISIONS_LEFT] = counters[_ANSWERS_LEFT] = stop - served
        self._run = _raise_events.bind(seat, self._events, self._work)


@kernel
def _raise_events(seat: Seat, events: Events, work: _Work) -> bool:
    """The events of `ibol_envs.core.step`, as they came. Returns False at one for which the seat has no room."""
    seller, (rules, stock, _, _, scratch), counters, was_due = seat.seller, seat.seller.state, work.counters, True
    while counters[_AT] < counters[_END]:
        at = counters[_AT]
        kind, context, action = events.kinds[at], events.words[at], scratch.action
        is_decision = kind in (DECISION, _ASKING)
        if (is_decision and not counters[_DECISIONS_LEFT]) or (kind == ANSWER and not counters[_ANSWERS_LEFT]):
            return False
        if is_decision and not counters[_CHOSEN]:
            make_offer(seller, context, counters[_SERVED])
        counters[_AT], counters[_CHOSEN] = at + 1, kind == _ASKING
        if kind == _ASKING:
            rules.settle(context, stock, action)
            copy_action(action, work.action)
            fill_mask(rules, stock, context, work.values, work.allowed)
        elif kind == RESTOCK:
            stock.used[events.subjects[at]] = events.levels[at]
            forget_values(seller)
        elif kind in (DECISION, ANSWER):
            copy_action(events.offers[at], action)
            set_customer(stock, context)
            if is_decision:
                charge_offer(stock, seller, context, action, scratch.sold)
                counters[_SERVED] += 1
            count_offer(seller, context, action, OPENS if is_decision else CLOSES)
            counters[_DECISIONS_LEFT if is_decision else _ANSWERS_LEFT] -= 1
        if kind == ANSWER:
            scratch.sold[0], n_sold = events.products[at], int(events.products[at] >= 0)
            hear_answer(seller, context, n_sold, was_due)
            sell(stock, scratch.sold, n_sold)
            note_sale(seller, context, n_sold, was_due)
    return True


class _Stepwise(Follower):
    """For an agent that needs Python. It sees what an environment would show."""

    def __init__(self, agent: Any, problem: Problem, books: Books, seed: int, truth: Instance | None) -> None:
        self._agent, self._observer = agent, Observer(problem)
        agent.reset(problem, seed)
        if truth and wants_instance(agent):
            agent.reveal(truth)
        super().__init__(problem, books, self._observer.stock)
        self._shown: dict[int, Any] = {}
        """The observation of each decision that has no answer yet."""

    def _follow(self, events: Events) -> None:
        observer, is_pure = self._observer, getattr(self._agent, "act_is_pure", False) is True
        for kind, subject, product, level, context, action in zip(*events, strict=True):
            if kind == DECISION:
                if self._served not in self._shown:
                    self._shown[self._served] = observer.show(context)
                    if not is_pure:
                        self._agent.act(self._shown[self._served])
                observer.offer(action)
                self._served += 1
            elif kind == ANSWER:
                outcome, _ = observer.answer(context, action, product)
                self._agent.update(self._shown.pop(subject), self.problem.decode(action), outcome)
            elif kind == RESTOCK:
                self._stock.used[subject] = level

    def propose(self, context: Words) -> None:
        observation = self._shown[self._served] = self._observer.show(context)
        self.mask[:] = self.problem.action_mask(observation)
        self.problem.encode(self._agent.act(observation), self.action)
        self.action[:] = self._observer.settled(self.action)[0]
