"""An agent's episodes on a log, by rejection sampling (Li, Chu, Langford and Wang, 2011).

The agent is shown a row. If it makes the logged offer, the row is kept with the chance (least propensity) / (its own).
If it passes, the row is kept with the least propensity. Every row is then kept with that one chance, whatever the
customer and the choice, so the kept rows are a true run. A row that is skipped must leave no trace in the agent.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Log, Problem
from ibol_envs.core.observer import Observer
from ibol_envs.core.rules import products_offered
from ibol_envs.core.step import hear_answer, note_sale
from ibol_envs.core.stock import Stock, charge_offer, sell
from ibol_envs.kernels.arrays import Flags, Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel
from ibol_envs.logs.translating import rows_for

from ..core.algorithm import choose_offer, mark_ledger, move_clock, skip_customer
from ..experts.player import Player, Seat, has_failed
from ..guarding.rule import same_action
from .asking import Asked

_CHUNK = 1 << 23
"""Customers × options in one compiled call, which Ctrl-C must wait for."""


class Run(NamedTuple):
    """One agent's way through a log.

    Attributes:
        words, offers, taken: The log's, for the agent's problem.
        rows: Those whose lot allows them to be kept. Nobody needs to see the others.
        keeps_pass: For each of those, whether its lot also keeps a pass.
        place: One entry: how many of those have been shown.
        kept, passed, paid: For each of those, whether it was kept, whether the agent passed, and what it earned.
    """

    words: Words
    offers: Ints
    taken: Ints
    rows: Ints
    keeps_pass: Flags
    place: Ints
    kept: Flags
    passed: Flags
    paid: Floats

    @property
    def is_over(self) -> bool:
        return bool(self.place[0] == len(self.rows))

    @property
    def n_seen(self) -> int:
        """How many of the log's rows lie behind it."""
        return len(self.taken) if self.is_over else int(self.rows[self.place[0]])

    def rewind(self) -> None:
        self.place[0], self.kept[:] = 0, False


def new_run(log: Log, problem: Problem, lots: Floats) -> Run:
    """`lots` has a uniform number for each row."""
    least = log.propensities.min()
    rows = np.flatnonzero(lots < least / log.propensities)
    results = np.zeros(len(rows), np.bool_), np.zeros(len(rows), np.bool_), np.zeros(len(rows))
    return Run(*rows_for(log, problem), rows, lots[rows] < least, np.zeros(1, np.int64), *results)


def play_compiled(
    agent: Any, problem: Problem, seed: int, run: Run, horizon: int, on_progress: Callable[[], None]
) -> tuple[int, Stock]:
    """One episode, or what the log has left of it. Returns the number of customers, and the stock at the end."""
    player, served, even_odds = Player(agent, problem, seed, problem.new_scratch()), 0, np.full(problem.n_options, 0.5)
    while True:
        seat, stop = player.seat(served, None)
        stop = min(stop, horizon, served + max(1, _CHUNK // problem.n_options))
        served = _replay(seat, run, even_odds, served, stop)
        player.confirm()
        on_progress()
        if served == horizon or run.is_over:
            return served, seat.seller.state.stock


@kernel
def _replay(seat: Seat, run: Run, even_odds: Floats, t: int, stop: int) -> int:
    """The events of `ibol_envs.core.step`, with the log's answer in place of a drawn one."""
    seller, (rules, stock, _, _, scratch), was_due = seat.seller, seat.seller.state, True
    while t < stop and run.place[0] < len(run.rows):
        place, run.place[0] = run.place[0], run.place[0] + 1
        row, action, mark = run.rows[place], scratch.action, mark_ledger(seller)
        context = run.words[row]
        choose_offer(seller, context, t)
        if has_failed(seat.failure):
            break
        rules.settle(context, stock, action)
        passes = products_offered(rules, even_odds, context, action, scratch.sold, scratch.chances) == 0
        if not (run.keeps_pass[place] if passes else same_action(action, run.offers[row])):
            skip_customer(seller, context, mark)
            continue
        move_clock(seller, context)
        charge_offer(stock, seller, context, action, scratch.sold)
        scratch.sold[0], n_sold = run.taken[row], int(run.taken[row] >= 0 and not passes)
        hear_answer(seller, context, n_sold, was_due)
        run.kept[place], run.passed[place], run.paid[place] = True, passes, sell(stock, scratch.sold, n_sold)
        note_sale(seller, context, n_sold, was_due)
        t += 1
    return t


def play_stepwise(
    agent: Any, problem: Problem, seed: int, run: Run, horizon: int, on_progress: Callable[[], None]
) -> tuple[int, Stock]:
    """The same for any agent. It sees what an environment would show."""
    asked, observer, action = Asked(agent, problem, seed), Observer(problem), problem.new_scratch().action
    while observer.served < horizon and not run.is_over:
        place, run.place[0] = run.place[0], run.place[0] + 1
        row = run.rows[place]
        observation = observer.show(run.words[row])
        chosen = asked.propose(observation)
        problem.encode(chosen, action)
        shown, passes = observer.settled(action)
        if not (run.keeps_pass[place] if passes else same_action(shown, run.offers[row])):
            continue
        observer.offer(action)
        outcome, run.paid[place] = observer.answer(run.words[row], shown, -1 if passes else run.taken[row])
        run.kept[place], run.passed[place] = True, passes
        asked.keep(observation, chosen, outcome)
        on_progress()
    return observer.served, observer.stock
