"""Running episodes, any number side by side. The single and the vector environment are both thin shells around this."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Array, Flags, Floats, Ints, Singles, Words
from ..kernels.compiled import inline, kernel
from ..kernels.state import Owner, derived
from . import checks
from .contexts import ContextKind
from .instance import Instance
from .last_step import LastStep, most_paid, new_last_step
from .lp import expected_earnings
from .observations import Offsets, fit_answer, show_fit, show_offers, show_trial
from .pending import Pending, new_pending
from .problem import Problem
from .rules import Rules
from .scenario import Rows, Scenario
from .scratch import Scratch
from .step import CLOSES, Queue, World, new_queue, step
from .stock import Stock, earns, fraction_left, in_stock, on_offer, reward_of, set_customer, use_at, uses_of, with_row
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


class Episodes(Owner):
    """`size` episodes with one problem's sizes and rules. Each has its own capacities, rewards and horizon.

    Write `state.actions`, call `step()`, and read the rest of `state`. Pay the agent `self.rewards`: that is
    `state.rewards`, or with `expects` what the step was expected to earn under the true parameters. `longest` is the
    greatest horizon. `starts` counts each row's episodes so far.
    """

    def __init__(self, problem: Problem, size: int, longest: int, expects: bool = False) -> None:
        check_batch_size(problem, size, longest)
        self.problem, self.expects = problem, expects
        self.queue: Queue | None = None
        self.extras: Extras | None = None
        if problem.delay or expects:
            self.queue = new_queue(problem.delay, longest, problem.action_length, size)
            self.extras = Extras(new_pending(problem, size), np.zeros(size if expects else 0), np.zeros(size))
        self.last_step, self.starts = new_last_step(problem, size), np.zeros(size, np.int64)
        self._origins: dict[int, Instance | Scenario] = {}
        self.state = State(
            contexts=np.zeros((size, longest, problem.context_kind.n_words), np.uint64),
            truth=np.zeros((size, 0)),
            truth_lengths=np.zeros(size, np.int64),
            keys=np.zeros(size, np.uint64),
            capacities=np.zeros((size, problem.n_resources), np.int64),
            prices=np.zeros((size, len(problem.rewards))),
            horizons=np.zeros(size, np.int64),
            served=np.zeros(size, np.int64),
            used=np.zeros((size, problem.n_resources), np.int64),
            trials=np.zeros((size, problem.n_options)),
            successes=np.zeros((size, problem.n_options)),
            fits=np.zeros((size, len(self._first_fit))),
            observations=np.tile(problem.layout.initial, (size, 1)),
            actions=np.zeros((size, problem.action_length), np.int64),
            outcomes=np.zeros((size, problem.n_products), np.int8),
            rewards=np.zeros(size),
            revenues=np.zeros(size),
            ended=np.ones(size, np.bool_),
        )

    @property
    def n_started(self) -> int:
        """How many rows have ever had an episode."""
        return len(self._origins)

    def instance(self, row: int) -> Instance:
        """A row's episode. For a row that was drawn in a batch, the `Instance` is built on first use."""
        if isinstance(origin := self._origins[row], Scenario):
            state = self.state
            words, truth = state.contexts[row, : state.horizons[row]], state.truth[row, : state.truth_lengths[row]]
            stock = state.capacities[row].copy(), state.prices[row].copy()
            origin = self._origins[row] = origin.instance_of(words.copy(), truth.copy(), state.keys[row], stock)
        return origin

    def start(self, row: int, instance: Instance) -> None:
        """Put a new episode in a row."""
        problem, self._origins[row] = instance.problem, instance
        hidden: Any = instance.words, instance.horizon, instance.truth, instance.key  # One row's, in place of arrays.
        self._place(row, Rows._make((*hidden, problem.new_stock().capacities, problem.rewards, problem.layout.initial)))
        problem.show_first(self.state.observations[row], self.state.contexts[row, 0])

    def start_rows(self, rows: Ints, drawn: Rows, scenario: Scenario) -> None:
        self._origins.update(dict.fromkeys(rows.tolist(), scenario))
        self._place(rows, drawn)
        _show_firsts(self.problem.context_kind, self.problem.view, self.stock, self.state, rows)

    def _place(self, rows: int | Ints, drawn: Rows) -> None:
        length = drawn.truth.shape[-1]
        if (lacking := length - self.state.truth.shape[1]) > 0:
            self.state = self.state._replace(truth=np.pad(self.state.truth, [(0, 0), (0, lacking)]))
            self.forget_derived()
        state = self.state
        state.contexts[rows, : drawn.words.shape[-2]], state.horizons[rows] = drawn.words, drawn.horizons
        state.truth[rows, :length], state.truth_lengths[rows], state.keys[rows] = drawn.truth, length, drawn.keys
        state.capacities[rows], state.prices[rows] = drawn.capacities, drawn.prices
        self.starts[rows] += 1
        state.observations[rows], state.fits[rows] = drawn.observations, self._first_fit
        for name in ("served", "used", "trials", "successes", "outcomes", "revenues", "ended"):
            getattr(state, name)[rows] = 0
        if self.problem.shows_history:
            self.last_step.most_paid[rows] = most_paid(self.problem, drawn.prices)
        if self.extras:  # The queue needs no clearing, since a slot is always written before it is read.
            self.extras.pending.ticks[rows] = 0

    @derived
    def stock(self) -> Stock:
        return self.problem.new_stock()

    @derived
    def _first_fit(self) -> Floats:
        return self.problem.new_fit()

    @derived
    def step(self) -> Callable[[], int]:
        """Call this to run `_step` on all rows."""
        return _step.bind(self.machine())

    def machine(self) -> "Machine":
        """What a kernel needs to step these episodes. It holds until a row starts anew."""
        return Machine(*self._kernel_arguments, self.problem.new_scratch(), self.last_step, self.queue, self.extras)

    @derived
    def rewards(self) -> Floats:
        return self.extras.expected if self.extras and self.expects else self.state.rewards

    @property
    def answer_revenues(self) -> Floats:
        """What each row's last `outcome` earned."""
        return self.extras.due if self.extras else self.state.rewards

    def masks(self) -> Flags:
        if type(self.problem).action_mask is not Problem.action_mask:  # The model has masks of its own.
            return self.problem.action_mask(self.state.observations)
        fill, masks = self._masking
        fill()
        return masks.copy()

    @derived
    def _masking(self) -> tuple[Callable[[], None], Flags]:
        problem, masks = self.problem, np.zeros((len(self.state.keys), self.problem.mask_length), np.bool_)
        return _mask.bind(*self._kernel_arguments, problem.new_context(), np.zeros(problem.n_products), masks), masks

    @property
    def _kernel_arguments(self) -> tuple[Rules, ContextKind, Offsets, Stock, State]:
        return self.problem.rules, self.problem.context_kind, self.problem.view, self.stock, self.state


def check_batch_size(problem: Problem, size: int, longest: int) -> None:
    queued = min(problem.delay, longest) * problem.action_length
    per_episode = max(longest * problem.context_kind.n_words, 4 * problem.n_options, queued, len(problem.new_fit()))
    checks.product_within(
        {"num_envs": size, "the size of an episode (its horizon, or its estimates)": per_episode}, checks.MAX_WORDS
    )


@kernel
def _show_firsts(kind: ContextKind, offsets: Offsets, template: Stock, state: State, rows: Ints) -> None:
    for row in rows:
        shown, stock, context = state.observations[row], stock_of(state, template, row), state.contexts[row, 0]
        kind.show(context, shown[offsets.context : offsets.context_end])
        set_customer(stock, context)
        show_offers(offsets, shown, stock, Tally(state.trials[row], state.successes[row]), True)


@kernel
def _mask(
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
    for product in range(len(values)):
        values[product] = reward_of(stock, product) * in_stock(stock, product) if product < on_offer(stock) else 0.0
    rules.mask(context, values, mask)


class _Bookkeeper(NamedTuple):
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
def _step(machine: Machine) -> int:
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
    seller = _Bookkeeper(rules, offsets, stock, tally, fit, scratch, world.truth, shown, outcome, extras, row)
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
