"""An environment's observations and stock, for customers and answers that come from outside."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array, Ints, Singles, Words
from ..kernels.compiled import kernel
from .contexts import ContextKind
from .last_step import LastStep, most_paid, new_last_step
from .machine import Bookkeeper, Extras
from .observations import show_fit, show_offers
from .pending import new_pending
from .problem import Problem
from .rules import products_offered
from .step import CLOSES, OPENS, count_offer, hear_answer, note_sale
from .stock import charge_offer, fraction_left, sell, set_customer
from .tally import new_tally


class _Desk(NamedTuple):
    """`context` is the customer at hand, and `books.scratch.action` their offer."""

    books: Bookkeeper
    kind: ContextKind
    last_step: LastStep
    context: Words


class Observer:
    """Raises the step's events one by one, on the seller that writes an environment's observation.

    Attributes:
        stock: It may be changed between two calls.
        served: The number of offers so far, passes included.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.stock, self.served = problem, problem.new_stock(), 0
        self._shown, self._outcome = problem.layout.initial.copy(), np.zeros(problem.n_products, np.int8)
        self._scratch, self._context, last_step = (
            problem.new_scratch(),
            problem.new_context(),
            new_last_step(problem, 1),
        )
        last_step.most_paid[:] = most_paid(problem, problem.rewards)
        books = Bookkeeper(
            rules=problem.rules,
            offsets=problem.view,
            stock=self.stock,
            tally=new_tally(problem.n_options),
            fit=problem.new_fit(),
            scratch=self._scratch,
            truth=np.zeros(0),
            shown=self._shown,
            outcome=self._outcome,
            extras=Extras(new_pending(problem, 1), np.zeros(0), np.zeros(1)),
            row=0,
        )
        desk = _Desk(books, problem.context_kind, last_step, self._context)
        self._show, self._settle = _show.bind(desk), _settle.bind(desk)
        self._open, self._close = _open.bind(desk), _close.bind(desk)

    def show(self, context: Words) -> dict[str, Singles]:
        """The observation of this customer."""
        self._context[:], layout = context, self.problem.layout
        self._show()
        if self.problem.horizon:
            self._shown[layout.slices["time_left"]] = max(1.0 - self.served / self.problem.horizon, 0.0)
        return layout.split(self._shown.copy())

    def settled(self, action: Ints) -> tuple[Ints, bool]:
        """What that customer would be shown of an action, and whether that is a pass."""
        self._scratch.action[:] = action
        passes = self._settle()
        return self._scratch.action.copy(), passes

    def offer(self, action: Ints) -> None:
        """Make that customer an offer."""
        self._scratch.action[:] = action
        self._open()
        self.served += 1

    def answer(self, context: Words, action: Ints, product: int) -> tuple[Array, float]:
        """A settled offer's customer accepts this product, or with -1 none. Returns the outcome and the revenue."""
        self._context[:], self._scratch.action[:], self._scratch.sold[0] = context, action, product
        revenue = self._close()
        return self._outcome.copy(), revenue


@kernel
def _show(desk: _Desk) -> None:
    books, at = desk.books, desk.books.offsets
    desk.kind.show(desk.context, books.shown[at.context : at.context_end])
    for resource in range(len(books.stock.used)):
        books.shown[at.inventory + resource] = fraction_left(books.stock, resource)
    set_customer(books.stock, desk.context)
    show_offers(at, books.shown, books.stock, books.tally, True)
    show_fit(at, books.shown, books.fit)


@kernel
def _settle(desk: _Desk) -> bool:
    rules, action, pending = desk.books.rules, desk.books.scratch.action, desk.books.extras.pending
    rules.settle(desk.context, desk.books.stock, action)
    return products_offered(rules, pending.even_odds, desk.context, action, pending.products, pending.chances) == 0


@kernel
def _open(desk: _Desk) -> None:
    books, action = desk.books, desk.books.scratch.action
    if desk.last_step.action >= 0:
        desk.last_step.show_action(books.shown, action)
    books.rules.settle(desk.context, books.stock, action)
    charge_offer(books.stock, books, desk.context, action, books.scratch.sold)
    count_offer(books, desk.context, action, OPENS)


@kernel
def _close(desk: _Desk) -> float:
    books, scratch, was_due = desk.books, desk.books.scratch, True
    n_sold, books.outcome[:] = int(scratch.sold[0] >= 0), 0
    set_customer(books.stock, desk.context)
    count_offer(books, desk.context, scratch.action, CLOSES)
    hear_answer(books, desk.context, n_sold, was_due)
    revenue = sell(books.stock, scratch.sold, n_sold)
    note_sale(books, desk.context, n_sold, was_due)
    if desk.last_step.action >= 0:
        desk.last_step.show_answer(books.shown, books.outcome, revenue, 0)
    return revenue
