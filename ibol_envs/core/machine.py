"""The arrays of a batch of episodes, and the kernels that step them and write their observations and masks."""

from typing import Any, NamedTuple

from ..kernels.arrays import Array, Flags, Floats, Ints, Singles, Words
from ..kernels.compiled import inline, kernel
from .contexts import ContextKind
from .last_step import LastStep
from .lp import expected_earnings
from .observations import Offsets, fit_answer, show_fit, show_offers, show_trial
from .pending import Pending
from .rules import Rules
from .scratch import Scratch
from .step import CLOSES, Queue, World, step
from .stock import Stock, earns, fill_rewards, fraction_left, reward_of, set_customer, use_at, uses_of, with_row
from .tally import Tally, record


class State(NamedTuple):
    """Arrays with a row for each episode.

    Attributes:
        contexts, horizons: The customers, padded to the longest episode, and their number.
        truth, truth_lengths: The true parameters, padded too, since a general model's table varies in length.
        keys: The seed of the customers' luck.
        capacities, prices: The problem's capacities, and what a sale of each product earns.
        served, used: The customers so far, and the stock that they took.
        trials, successes: For each unknown parameter. The observation's `estimates` and `uncertainty` come from these,
        fits: Or from this, the `Problem.new_fit` that the view keeps up to date.
        observations: Flat.
        actions: The next action, as `Problem.encode` writes it.
        outcomes, rewards: The products that were accepted in the last step, and what it really earned.
        revenues: The sum of the rewards so far.
    """

    contexts: Words
    truth: Floats
    truth_lengths: Ints
    keys: Words
    capacities: Ints
    prices: Floats
    horizons: Ints
    served: Ints
    used: Ints
    trials: Floats
    successes: Floats
    fits: Floats
    observations: Singles
    actions: Ints
    outcomes: Array
    rewards: Floats
    revenues: Floats
    ended: Flags


class Extras(NamedTuple):
    """What episodes need only with a delay or with expected rewards.

    Attributes:
        expected: What each row's last step was expected to earn. It is empty unless that was asked for.
        due: What the answer that was due in that step earned. The last step's reward also holds those that came early.
    """

    pending: Pending
    expected: Floats
    due: Floats


@inline
def stock_of(state: State, template: Stock, row: int) -> Stock:
    """A row's stock. `template` is any stock of the problem, such as `Episodes.stock`."""
    stock: Stock = with_row(template, state.capacities[row], state.used[row], state.prices[row])
    return stock


@kernel
def show_firsts(kind: ContextKind, offsets: Offsets, template: Stock, state: State, rows: Ints) -> None:
    for row in rows:
        shown, stock, context = state.observations[row], stock_of(state, template, row), state.contexts[row, 0]
        kind.show(context, shown[offsets.context : offsets.context_end])
        set_customer(stock, context)
        show_offers(offsets, shown, stock, Tally(state.trials[row], state.successes[row]), True)


@kernel
def fill_masks(
    rules: Rules,
    kind: ContextKind,
    offsets: Offsets,
    template: Stock,
    state: State,
    context: Words,
    values: Floats,
    masks: Flags,
) -> None:
    for row in range(len(masks)):
        kind.parse(state.observations[row, offsets.context : offsets.context_end], context)
        fill_mask(rules, stock_of(state, template, row), context, values, masks[row])


@inline
def fill_mask(rules: Rules, stock: Stock, context: Words, values: Floats, mask: Flags) -> None:
    """Mark the actions that can still earn something from this customer. `values` is a working array."""
    set_customer(stock, context)
    fill_rewards(stock, values)
    rules.mask(context, values, mask)


class Bookkeeper(NamedTuple):
    """The seller that `step` tells of its events, for one episode.

    The agent has chosen its action already, so this only writes the outcome, and the observation `shown`.
    """

    rules: Rules
    offsets: Offsets
    stock: Stock
    tally: Tally
    fit: Floats
    scratch: Scratch
    truth: Floats
    shown: Singles
    outcome: Array
    extras: Any
    row: int

    def make_offer(self, context: Words, t: int) -> None:
        set_customer(self.stock, context)

    def count_offer(self, context: Words, action: Ints, change: int) -> None:
        stock, (pending, expected, _) = self.stock, self.extras
        if pending.start >= 0:  # Without a delay, the observation has no `pending`.
            pending.show_offer(self.rules, stock, context, action, change, self.row, self.shown)
        if len(expected) and change == CLOSES:
            expected[self.row] += expected_earnings(self.rules, context, stock, self.truth, self.scratch)

    def hear_answer(self, context: Words, n_sold: int, was_due: bool) -> None:
        scratch = self.scratch
        for position in range(n_sold):
            self.outcome[scratch.sold[position]] |= was_due  # The outcome is only that of the answer that was due.
        _pay_due(self.extras, self.row, self.stock, scratch.sold, n_sold * was_due)
        fit_answer(self.offsets, self.fit, context, scratch.action, n_sold)
        for position in range(record(self.tally, self.rules, context, scratch.action, n_sold, scratch)):
            show_trial(self.offsets, self.shown, self.tally, scratch.options[position])

    def note_sale(self, context: Words, n_sold: int, was_due: bool) -> None:
        stock, scratch = self.stock, self.scratch
        for position in range(n_sold):
            for use in uses_of(stock, scratch.sold[position]):
                resource, _, _ = use_at(stock, use)
                self.shown[self.offsets.inventory + resource] = fraction_left(stock, resource)


class Machine(NamedTuple):
    """The episodes as kernels see them. `template` is any stock of the problem, and `work` is for all rows."""

    rules: Rules
    kind: ContextKind
    offsets: Offsets
    template: Stock
    state: State
    work: Scratch
    last_step: LastStep
    queue: Queue | None
    extras: Extras | None


@kernel
def step_rows(machine: Machine) -> int:
    """Serve one customer in every row that has one. Returns the number of rows whose episode is over."""
    ended = 0
    for row in range(len(machine.state.keys)):
        step_row(machine, row)
        ended += machine.state.ended[row]
    return ended


@inline
def step_row(machine: Machine, row: int) -> None:
    """Play `state.actions[row]`, unless that row's episode is over."""
    rules, kind, offsets, template, state, work, last_step, queue, extras = machine
    state.outcomes[row, :], state.rewards[row] = 0, 0.0
    _clear_extras(extras, row)
    if state.ended[row]:
        return
    t, horizon, shown = state.served[row], state.horizons[row], state.observations[row]
    stock, tally = stock_of(state, template, row), Tally(state.trials[row], state.successes[row])
    world = World(state.contexts[row, :horizon], state.truth[row, : state.truth_lengths[row]], state.keys[row])
    scratch = Scratch(state.actions[row], work.sold, work.options, work.hits, work.chances)
    fit, outcome = state.fits[row], state.outcomes[row]
    seller = Bookkeeper(rules, offsets, stock, tally, fit, scratch, world.truth, shown, outcome, extras, row)
    if last_step.action >= 0:  # Now, before `step` cuts the action down to what the customer is shown.
        last_step.show_action(shown, scratch.action)

    state.rewards[row] = step(rules, world, seller, stock, scratch, queue, row, t)

    state.revenues[row] += state.rewards[row]
    state.served[row], state.ended[row] = t + 1, t + 1 == horizon
    if last_step.action >= 0:
        last_step.show_answer(shown, outcome, state.rewards[row], row)
    if offsets.time_left >= 0:
        shown[offsets.time_left] = 1.0 - (t + 1) / horizon
    if state.ended[row]:
        shown[offsets.context : offsets.context_end] = 0.0
    else:
        kind.show(world.contexts[t + 1], shown[offsets.context : offsets.context_end])
        set_customer(stock, world.contexts[t + 1])
    show_offers(offsets, shown, stock, tally, not state.ended[row])
    show_fit(offsets, shown, fit)


@inline
def _clear_extras(extras: Extras | None, row: int) -> None:
    if extras is not None:
        extras.expected[row : row + 1], extras.due[row] = 0.0, 0.0


@inline
def _pay_due(extras: Extras | None, row: int, stock: Stock, sold: Ints, count: int) -> None:
    if extras is not None:
        for position in range(count):
            extras.due[row] += reward_of(stock, sold[position]) * earns(stock, sold[position])
