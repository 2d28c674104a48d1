"""The guard's rule, as sellers of `ibol_envs.core.step`."""

from typing import Any, NamedTuple

from ibol_envs.core.step import CLOSES, OPENS, copy_action, count_offer, hear_answer, make_offer, note_sale
from ibol_envs.core.stock import Stock, earns, reward_of, set_customer, use_at, uses_of
from ibol_envs.core.tally import record
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline

from ..core.algorithm import (
    AgentState,
    Algorithm1,
    OracleState,
    PotentialState,
    choose_offer,
    forget_values,
    move_clock,
    overrule,
    withdraw_offer,
)
from ..oracles.counting import add_pending
from .ledger import Ledger


class GuardRule(NamedTuple):
    """Algorithm 1 with a ledger. It makes the `advised` offer in place of its own wherever the floor allows that.

    Attributes:
        upper: The chances that the oracle last chose by.
        paying: The stock that decides whether an acceptance earns. A user's loop may report one when it is long past.
    """

    potential: PotentialState
    oracle: OracleState
    state: AgentState
    ledger: Ledger
    upper: Floats
    advised: Ints
    paying: Stock

    def make_offer(self, context: Words, t: int) -> None:
        (rules, stock, values, _, scratch), ledger, totals = self.state, self.ledger, self.ledger.totals[0]
        make_offer(_balancing(self), context, t)
        gain = ledger.gain_of(rules, context, stock, values, self.upper, scratch.action)
        totals["gains"] += gain
        ledger.customers.add_customer(context, self.upper)
        if _allows_advice(self, context, gain, t + 1):
            copy_action(self.advised, scratch.action)
        totals["followed"] += same_action(self.advised, scratch.action)

    def count_offer(self, context: Words, action: Ints, change: int) -> None:
        """Late answers should not count against the advice, so open offers stand in the ledger at their worth."""
        count_offer(_balancing(self), context, action, change)
        (rules, stock, _, _, _), ledger, totals = self.state, self.ledger, self.ledger.totals[0]
        add_pending(ledger.pending, rules, context, action, change, ledger.scratch)
        totals["n_open"] += change
        if change == CLOSES:  # Offers are not told apart, so it takes their mean with it.
            totals["awaited"] *= totals["n_open"] / (totals["n_open"] + 1.0)
            return
        totals["awaited"] += ledger.worth_of(rules, context, stock, self.upper, action)[0]
        if ledger.charges_offers and action[0] < len(stock.used):
            ledger.spend_on(stock, action[0])

    def hear_answer(self, context: Words, n_sold: int, was_due: bool) -> None:
        hear_answer(_balancing(self), context, n_sold, was_due)
        (rules, _, _, _, scratch), ledger = self.state, self.ledger
        if not was_due:  # In a loop of the user's this answer never comes, so here too its trials stay open.
            add_pending(ledger.pending, rules, context, scratch.action, OPENS, ledger.scratch)
            return
        record(ledger.tally, rules, context, scratch.action, n_sold, scratch)
        for product in scratch.sold[:n_sold]:
            if earns(self.paying, product):
                ledger.totals[0]["revenue"] += reward_of(self.paying, product)
                if not ledger.charges_offers:
                    ledger.spend_on(self.paying, product)

    def note_sale(self, context: Words, n_sold: int, was_due: bool) -> None:
        note_sale(_balancing(self), context, n_sold, was_due)
        stock = self.state.stock
        for product in self.state.scratch.sold[:n_sold]:
            for use in uses_of(stock, product):
                self.ledger.follow_resource(stock, use_at(stock, use)[0])

    def hear_history(self, context: Words, n_sold: int) -> None:
        scratch = self.state.scratch
        record(self.ledger.tally, self.state.rules, context, scratch.action, n_sold, scratch)


@inline
def _balancing(rule: GuardRule) -> Algorithm1:
    return Algorithm1(rule.potential, rule.oracle, rule.state)


@inline
def _allows_advice(rule: GuardRule, context: Words, gain: float, step: int) -> bool:
    """`gain` is what this customer added to the bound."""
    ledger, rules, stock = rule.ledger, rule.state.rules, rule.state.stock
    if ledger.covers(0.0):
        return True
    earned, added = ledger.worth_of(rules, context, stock, rule.upper, rule.advised)
    if earned >= ledger.floor * (gain + added):  # The proof asks no more of balancing's own offer.
        return True
    slack = ledger.slack if earned > 0.0 else 0.0  # Slack pays for luck and for learning, and a pass has neither.
    if step >= ledger.totals[0]["next_renewal"] and not ledger.covers(slack):
        ledger.renew_bound(rules, rule.potential, stock, rule.upper, step)
        set_customer(stock, context)
    return ledger.covers(slack)


@inline
def same_action(first: Ints, second: Ints) -> bool:
    same = True
    for entry in range(len(first)):
        same &= first[entry] == second[entry]
    return same


class Guarded(NamedTuple):
    """For the compiled loop: the advice and the guard hear of every event. They share the stock and the scratch."""

    advice: Algorithm1
    guard: GuardRule
    state: Any

    def make_offer(self, context: Words, t: int) -> None:
        choose_offer(self, context, t)
        move_clock(self, context)

    def choose_offer(self, context: Words, t: int) -> None:
        action = self.state.scratch.action
        choose_offer(self.advice, context, t)
        copy_action(action, self.guard.advised)
        make_offer(self.guard, context, t)
        overrule(self.advice.oracle, self.state.rules, context, action)

    def move_clock(self, context: Words) -> None:
        move_clock(self.advice, context)  # The guard balances, which takes no clock.

    def mark_ledger(self) -> tuple[float, float, float]:
        totals = self.guard.ledger.totals[0]
        return totals["gains"], totals["next_renewal"], totals["followed"]

    def skip_customer(self, context: Words, mark: tuple[float, float, float]) -> None:
        totals = self.guard.ledger.totals[0]
        totals["gains"], totals["next_renewal"], totals["followed"] = mark
        self.guard.ledger.customers.drop_latest(context)

    def count_offer(self, context: Words, action: Ints, change: int) -> None:
        count_offer(self.advice, context, action, change)
        count_offer(self.guard, context, action, change)

    def hear_answer(self, context: Words, n_sold: int, was_due: bool) -> None:
        hear_answer(self.advice, context, n_sold, was_due)
        hear_answer(self.guard, context, n_sold, was_due)

    def note_sale(self, context: Words, n_sold: int, was_due: bool) -> None:
        note_sale(self.advice, context, n_sold, was_due)
        note_sale(self.guard, context, n_sold, was_due)

    def withdraw_offer(self, context: Words, action: Ints) -> None:
        withdraw_offer(self.advice, context, action)
        withdraw_offer(self.guard, context, action)

    def forget_values(self) -> None:
        forget_values(self.advice)
        forget_values(self.guard)
