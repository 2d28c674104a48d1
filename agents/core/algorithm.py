"""Algorithm 1 of the paper: a potential turns stock into values, and an oracle turns values into an action.

It is the seller of `ibol_envs.core.step`, which brings the customer (line 4), draws the answer (line 7) and takes the
sale from the stock (line 8). In a user's own loop, `Tracker` calls the same methods.
"""

from typing import Any, NamedTuple, Protocol

from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, set_customer
from ibol_envs.kernels.arrays import Flags, Floats, Ints, Words
from ibol_envs.kernels.compiled import optional

RENEW_ONLY = 0
"""The `change` that follows `CLOSES` if the user overruled the offer, so that `learn` will be of another action.

An index then only renews its score of that offer. LinUCB takes the offer out of its fit.
"""


class AgentState(NamedTuple):
    """What the potential and the oracle share.

    Attributes:
        rules: The model of outcomes, such as matching's.
        values: What a sale of each product is worth now: the paper's discounted rewards.
        stale: One flag, which is set when `values` must be found anew before the next offer.
        scratch: The action, the products accepted, and other working arrays.
    """

    rules: Rules
    stock: Stock
    values: Floats
    stale: Flags
    scratch: Scratch


class PotentialState(Protocol):
    """The compiled half of a `Potential`. The functions at the end of this file name its optional methods."""

    def price_all(self, stock: Stock, values: Floats) -> None:
        """Write every product's value. A sold-out product is worth 0."""

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        """Bring `values` up to date, now that the stock of the first `count` products of `sold` has changed."""


class OracleState(Protocol):
    """The compiled half of an oracle. It may also have `count_open` and `learn_from_history`.

    One that `oracle=` can name also has `indices`: the parameters that it last chose by, which the guard reads.
    """

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        """Write `scratch.action`. `step` counts customers from 1."""

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        """Learn that `scratch.action` led to the first `count` products of `scratch.sold`."""


class Algorithm1(NamedTuple):
    potential: PotentialState
    oracle: OracleState
    state: AgentState

    def make_offer(self, context: Words, t: int) -> None:
        choose_offer(self, context, t)
        move_clock(self, context)

    def choose_offer(self, context: Words, t: int) -> None:
        potential, oracle, (rules, stock, values, stale, scratch) = self
        own_products = set_customer(stock, context)  # Only in a network does each customer have their own.
        if own_products or stale[0]:  # Otherwise the last answer left the values ready.
            potential.price_all(stock, values)  # Line 5: the discounted rewards.
        oracle.choose(rules, context, priced_stock(potential, stock), values, t + 1, scratch)  # Line 6: the action.

    def move_clock(self, context: Words) -> None:
        self.state.stale[0] = advance_clock(self.potential, context)

    def count_offer(self, context: Words, action: Ints, change: int) -> None:
        """Not in the paper, whose customers answer at once."""
        potential, oracle, (rules, stock, values, _, scratch) = self
        hold_stock(potential, rules, stock, context, action, change, values)
        count_open(oracle, rules, context, action, change, scratch)

    def hear_answer(self, context: Words, n_sold: int, was_due: bool) -> None:
        if was_due:  # The others come after the last decision, when nothing is left to learn for.
            self.oracle.learn(self.state.rules, context, n_sold, self.state.scratch)  # Line 9: extend the history.
            count_answer(self.potential, self.state.scratch.action, n_sold)

    def note_sale(self, context: Words, n_sold: int, was_due: bool) -> None:
        if was_due:
            self.potential.advance(self.state.stock, context, self.state.scratch.sold, n_sold, self.state.values)


# Each function below runs its first argument's method of that name. For a part with none, it runs its own body.


@optional
def choose_offer(seller: Any, context: Words, t: int) -> None:
    """The first half of `make_offer`. Either `move_clock` follows, or `skip_customer`."""


@optional
def move_clock(seller: Any, context: Words) -> None:
    """The second half."""


@optional
def mark_ledger(seller: Any) -> Any:
    """Before `choose_offer`, what `skip_customer` would need. Only a guard's choice changes anything that lasts."""
    return 0


@optional
def skip_customer(seller: Any, context: Words, mark: Any) -> None:
    """In place of `move_clock`: this customer never came."""


@optional
def advance_clock(potential: Any, context: Words) -> bool:
    """Tell a potential that a customer has come, if it paces by time or forecasts demand, as `lp-resolve` does.

    Returns whether the next customer needs new values.
    """
    return False


@optional
def count_answer(potential: Any, action: Ints, n_sold: int) -> None:
    """Tell a potential of an answer. It needs that only where offers are charged, since its stock then shows none."""


@optional
def hold_stock(
    potential: Any, rules: Rules, stock: Stock, context: Words, action: Ints, change: int, values: Floats
) -> None:
    """Tell a potential that an offer opens (`change` is 1) or closes (−1)."""


@optional
def follow_stock(holder: Any, stock: Stock) -> None:
    """Tell `Holds`, or a potential that has them, that the stock may have changed with no answer."""


@optional
def priced_stock(potential: Any, stock: Stock) -> Stock:
    """The stock as the potential counts it. With a delay, that is minus what open offers are expected to take."""
    return stock


@optional
def count_open(oracle: Any, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
    """Tell an oracle that an offer opens or closes, so that it does not keep repeating one that is unanswered."""


@optional
def learn_from_history(oracle: Any, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
    """`learn`, for `observe`. It differs only for an oracle that does part of its learning in `choose`."""
    oracle.learn(rules, context, count, scratch)


@optional
def overrule(oracle: Any, rules: Rules, context: Words, action: Ints) -> None:
    """In the compiled loop, tell an oracle which action is played, if it counts on that being the one that it chose."""


@optional
def withdraw_offer(seller: Any, context: Words, action: Ints) -> None:
    """Tell a seller that the offer which has just closed was never made, since the user took another action."""
    count_open(seller.oracle, seller.state.rules, context, action, RENEW_ONLY, seller.state.scratch)


@optional
def forget_values(seller: Any) -> None:
    """Tell a seller that its stock has changed with no sale."""
    follow_stock(seller.potential, seller.state.stock)
    seller.state.stale[0] = True


@optional
def hear_history(seller: Any, context: Words, n_sold: int) -> None:
    """Tell a seller of a row of history, if it keeps counts beside its oracle's."""
