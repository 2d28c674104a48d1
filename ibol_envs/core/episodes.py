"""Running episodes, any number side by side. The single and the vector environment are both thin shells around this."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Array, Flags, Floats, Ints, Singles, Words
from ..kernels.compiled import inline, kernel
from ..kernels.state import Owner, derived
from ..kernels.streams import uniform_at
from . import checks
from .contexts import ContextKind
from .instance import Instance
from .lp import expected_value
from .observations import Offsets, show_offers, show_trial
from .problem import Problem
from .rules import Rules
from .scenario import Rows, Scenario
from .scratch import Scratch
from .stock import Stock, fraction_left, in_stock, on_offer, reward_of, sell, set_customer, use_at, uses_of, with_row
from .tally import Tally, record


class State(NamedTuple):
    """A row per episode. `prices` holds its problem's rewards, and `rewards` what the last step earned."""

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
    observations: Singles
    actions: Ints
    outcomes: Array
    rewards: Floats
    revenues: Floats
    ended: Flags


@inline
def respond(
    rules: Rules, truth: Floats, key: np.uint64, customer: int, context: Words, stock: Stock, action: Ints, sold: Ints
) -> int:
    """Show a customer the action. Lists the products accepted, and returns their number."""
    rules.settle(context, stock, action)
    return rules.draw(truth, context, action, uniform_at(key, customer), sold)


@inline
def stock_of(state: State, kind: Stock, row: int) -> Stock:
    """A row's stock. `kind` is any stock of the problem, such as `Episodes.stock`."""
    stock: Stock = with_row(kind, state.capacities[row], state.used[row], state.prices[row])
    return stock


class Episodes(Owner):
    """`size` episodes with one problem's sizes and rules. Each has its own capacities, rewards and horizon.

    Write `state.actions`, call `step()`, and read the rest of `state`.
    """

    def __init__(self, problem: Problem, size: int, longest: int) -> None:
        check_batch_size(problem, size, longest)
        self.problem = problem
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
            observations=np.tile(problem.layout.initial, (size, 1)),
            actions=np.zeros((size, problem.action_length), np.int64),
            outcomes=np.zeros((size, problem.n_products), np.int8),
            rewards=np.zeros(size),
            revenues=np.zeros(size),
            ended=np.ones(size, np.bool_),
        )

    @property
    def n_started(self) -> int:
        return len(self._origins)

    def instance(self, row: int) -> Instance:
        """A row's episode. One that was drawn with others becomes an object only when it is asked for."""
        if isinstance(origin := self._origins[row], Scenario):
            state = self.state
            words, truth = state.contexts[row, : state.horizons[row]], state.truth[row, : state.truth_lengths[row]]
            origin = self._origins[row] = origin.instance_of(words.copy(), truth.copy(), state.keys[row])
        return origin

    def start(self, row: int, instance: Instance) -> None:
        """Put a new episode in a row."""
        problem, self._origins[row] = instance.problem, instance
        hidden: Any = instance.words, instance.horizon, instance.truth, instance.key
        self._place(row, Rows._make((*hidden, problem.new_stock().capacities, problem.rewards, problem.layout.initial)))
        problem.show_first(self.state.observations[row], self.state.contexts[row, 0])

    def start_rows(self, rows: Ints, drawn: Rows, scenario: Scenario) -> None:
        self._origins.update(dict.fromkeys(rows.tolist(), scenario))
        self._place(rows, drawn)
        _show_firsts(*self._setting[1:], rows)

    def _place(self, rows: int | Ints, drawn: Rows) -> None:
        length = drawn.truth.shape[-1]
        if length > self.state.truth.shape[1]:
            self.state = self.state._replace(truth=np.pad(self.state.truth, [(0, 0), (0, length)])[:, :length].copy())
            self.forget_derived()
        state = self.state
        state.contexts[rows, : drawn.words.shape[-2]], state.horizons[rows] = drawn.words, drawn.horizons
        state.truth[rows, :length], state.truth_lengths[rows], state.keys[rows] = drawn.truth, length, drawn.keys
        state.capacities[rows], state.prices[rows] = drawn.capacities, drawn.prices
        state.observations[rows] = drawn.observations
        for name in ("served", "used", "trials", "successes", "outcomes", "revenues", "ended"):
            getattr(state, name)[rows] = 0

    @derived
    def stock(self) -> Stock:
        return self.problem.new_stock()

    @derived
    def step(self) -> Callable[[], int]:
        return _step.bind(*self._setting, self.problem.new_scratch())

    def expected_rewards(self) -> Floats:
        """Before a step: what each row's action is expected to earn, under the true parameters."""
        fill, rewards = self._expecting
        fill()
        return rewards.copy()

    @derived
    def _expecting(self) -> tuple[Callable[[], None], Floats]:
        problem, rewards = self.problem, np.zeros(len(self.state.keys))
        work = np.zeros(problem.n_products), problem.new_scratch()
        return _expect.bind(problem.rules, self.stock, self.state, *work, rewards), rewards

    def masks(self) -> Flags:
        if type(self.problem).action_mask is not Problem.action_mask:
            return self.problem.action_mask(self.state.observations)
        fill, masks = self._masking
        fill()
        return masks.copy()

    @derived
    def _masking(self) -> tuple[Callable[[], None], Flags]:
        problem, masks = self.problem, np.zeros((len(self.state.keys), self.problem.mask_length), np.bool_)
        return _mask.bind(*self._setting, problem.new_context(), np.zeros(problem.n_products), masks), masks

    @property
    def _setting(self) -> tuple[Rules, ContextKind, Offsets, Stock, State]:
        return self.problem.rules, self.problem.context_kind, self.problem.view, self.stock, self.state


def check_batch_size(problem: Problem, size: int, longest: int) -> None:
    per_episode = max(longest * problem.context_kind.n_words, 4 * problem.n_options)
    checks.product_within({"num_envs": size, "the size of an episode (its horizon)": per_episode}, checks.MAX_WORDS)


@kernel
def _step(rules: Rules, kind: ContextKind, offsets: Offsets, stocks: Stock, state: State, scratch: Scratch) -> int:
    """Serve one customer in every row that has one. Returns the number of rows that have now ended."""
    ended = 0
    for row in range(len(state.keys)):
        state.outcomes[row, :] = 0
        state.rewards[row] = 0.0
        if not state.ended[row]:
            _serve(rules, kind, offsets, stocks, state, scratch, row)
        ended += state.ended[row]
    return ended


@kernel
def _expect(rules: Rules, stocks: Stock, state: State, values: Floats, scratch: Scratch, rewards: Floats) -> None:
    for row in range(len(rewards)):
        rewards[row] = 0.0
        if not state.ended[row]:
            stock = stock_of(state, stocks, row)
            set_customer(stock, state.contexts[row, state.served[row]])
            for product in range(on_offer(stock)):
                values[product] = reward_of(stock, product)
            rewards[row] = expected_of_action(rules, state, row, stock, values, scratch)


@inline
def expected_of_action(rules: Rules, state: State, row: int, stock: Stock, values: Floats, scratch: Scratch) -> float:
    """What a row's action is expected to be worth at these `values`, of which it zeroes those out of stock."""
    context = state.contexts[row, state.served[row]]
    for product in range(len(values)):
        values[product] *= in_stock(stock, product)
    for entry in range(len(scratch.action)):
        scratch.action[entry] = state.actions[row, entry]
    rules.settle(context, stock, scratch.action)
    return expected_value(rules, context, values, state.truth[row, : state.truth_lengths[row]], scratch)


@kernel
def _show_firsts(kind: ContextKind, offsets: Offsets, stocks: Stock, state: State, rows: Ints) -> None:
    for row in rows:
        shown, stock, context = state.observations[row], stock_of(state, stocks, row), state.contexts[row, 0]
        kind.show(context, shown[offsets.context : offsets.context_end])
        set_customer(stock, context)
        show_offers(offsets, shown, stock, Tally(state.trials[row], state.successes[row]), True)


@kernel
def _mask(
    rules: Rules,
    kind: ContextKind,
    offsets: Offsets,
    stocks: Stock,
    state: State,
    context: Words,
    values: Floats,
    masks: Flags,
) -> None:
    for row in range(len(masks)):
        stock = stock_of(state, stocks, row)
        for product in range(len(values)):
            values[product] = stock.rewards[product] * in_stock(stock, product)
        kind.parse(state.observations[row, offsets.context : offsets.context_end], context)
        rules.mask(context, values, masks[row])


@inline
def _serve(
    rules: Rules, kind: ContextKind, offsets: Offsets, stocks: Stock, state: State, scratch: Scratch, row: int
) -> None:
    customer, action, shown = state.served[row], state.actions[row], state.observations[row]
    context = state.contexts[row, customer]
    stock, truth = stock_of(state, stocks, row), state.truth[row, : state.truth_lengths[row]]
    tally = Tally(state.trials[row], state.successes[row])

    set_customer(stock, context)
    count = respond(rules, truth, state.keys[row], customer, context, stock, action, scratch.sold)
    for position in range(record(tally, rules, context, action, count, scratch)):
        show_trial(offsets, shown, tally, scratch.options[position])
    state.rewards[row] = sell(stock, scratch.sold, count)
    state.revenues[row] += state.rewards[row]
    for position in range(count):
        state.outcomes[row, scratch.sold[position]] = 1
        for use in uses_of(stock, scratch.sold[position]):
            resource = use_at(stock, use)[0]
            shown[offsets.inventory + resource] = fraction_left(stock, resource)

    state.served[row] = customer + 1
    state.ended[row] = customer + 1 == state.horizons[row]
    if offsets.time_left >= 0:
        shown[offsets.time_left] = 1.0 - (customer + 1) / state.horizons[row]
    if state.ended[row]:
        shown[offsets.context : offsets.context_end] = 0.0
    else:
        kind.show(state.contexts[row, customer + 1], shown[offsets.context : offsets.context_end])
        set_customer(stock, state.contexts[row, customer + 1])
    show_offers(offsets, shown, stock, tally, not state.ended[row])
