"""Running episodes, any number side by side. The single and the vector environment are both thin shells around this."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.arrays import Flags, Floats, Ints
from ..kernels.state import Owner, derived
from . import checks
from .contexts import ContextKind
from .instance import Instance
from .last_step import most_paid, new_last_step
from .machine import Extras, Machine, State, fill_masks, show_firsts, step_rows
from .observations import Offsets
from .pending import new_pending
from .problem import Problem
from .rules import Rules
from .scenario import Rows, Scenario
from .step import Queue, new_queue
from .stock import Stock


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
        show_firsts(self.problem.context_kind, self.problem.view, self.stock, self.state, rows)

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
        """Call this to run `step_rows` on all rows."""
        return step_rows.bind(self.machine())

    def machine(self) -> Machine:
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
        return fill_masks.bind(
            *self._kernel_arguments, problem.new_context(), np.zeros(problem.n_products), masks
        ), masks

    @property
    def _kernel_arguments(self) -> tuple[Rules, ContextKind, Offsets, Stock, State]:
        return self.problem.rules, self.problem.context_kind, self.problem.view, self.stock, self.state


def check_batch_size(problem: Problem, size: int, longest: int) -> None:
    queued = min(problem.delay, longest) * problem.action_length
    per_episode = max(longest * problem.context_kind.n_words, 4 * problem.n_options, queued, len(problem.new_fit()))
    checks.product_within(
        {"num_envs": size, "the size of an episode (its horizon, or its estimates)": per_episode}, checks.MAX_WORDS
    )
