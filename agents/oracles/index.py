"""An oracle whose index is a user's function, called from Python or compiled into the loop."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.core.planning import flat_parameters
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Flags, Floats, Ints, Words
from ibol_envs.kernels.compiled import call_at, struct
from ibol_envs.kernels.state import derived
from ibol_envs.kernels.streams import new_stream

from .base import OracleState, require_probabilities
from .best_arms import BestArms, best_by_index, new_best_arms, note_index
from .counting import CountingOracle, add_pending, with_pending
from .index_code import DONE, IndexCode, address_of, call_of
from .per_option import NEVER, end_of_block, least_gap_on

_ADDRESS, _FAILED_STEP, _FAILED_OPTION, _N_STALE, _BLOCK_END = range(5)
_ALL, _RELEVANT, _STALE = range(3)
"""Which indices are computed for a customer: all, those that the choice reads, or those that are out of date."""


@struct
class IndexState(NamedTuple):
    """`shown` is the tally that the function gets, in which pending trials count."""

    tally: Tally
    pending: Floats
    shown: Tally
    indices: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        rules.best_action(context, values, self.indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        self.show_options(scratch.options, record(self.tally, rules, context, scratch.action, count, scratch))

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        self.show_options(scratch.options, add_pending(self.pending, rules, context, action, change, scratch))

    def show_options(self, options: Ints, count: int) -> None:
        for option in options[:count]:
            self.shown.successes[option], self.shown.trials[option] = with_pending(self.tally, self.pending, option)


@struct
class NativeIndexState(NamedTuple):
    """For a function in machine code. Once that has failed, the counts stay as it saw them.

    Attributes:
        renews: `_ALL`, `_RELEVANT` or `_STALE`.
        least_gap: See `end_of_block`. It is 0 if the function does not take the step, and then there is one block.
        stale, is_stale: The options whose counts have changed since their indices were computed, and a flag for each.
        numbers: The function's address, where it first failed, the length of `stale`, and the block's last step.
    """

    counts: IndexState
    renews: int
    least_gap: int
    stale: Ints
    is_stale: Flags
    stream: Words
    numbers: Ints
    arms: BestArms | None

    @property
    def tally(self) -> Tally:
        return self.counts.tally

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        indices = self.counts.indices
        if self.renews == _STALE:
            self.renew_stale(step)
            best_by_index(self.arms, rules, context, values, indices, scratch.action)
        else:
            count = rules.relevant(context, values, scratch.options) if self.renews == _RELEVANT else len(indices)
            self.compute_indices(scratch.options, count, step)
            rules.best_action(context, values, indices, scratch.action)

    def renew_stale(self, step: int) -> None:
        numbers = self.numbers
        if step > numbers[_BLOCK_END]:
            numbers[_BLOCK_END] = end_of_block(step, self.least_gap) if self.least_gap else NEVER
            numbers[_N_STALE] = len(self.stale)
            for option in range(len(self.stale)):
                self.stale[option] = option
        self.compute_indices(self.stale, numbers[_N_STALE], numbers[_BLOCK_END] if self.least_gap else step)
        for option in self.stale[: numbers[_N_STALE]]:
            self.is_stale[option] = False
            note_index(self.arms, self.counts.indices, option)
        numbers[_N_STALE] = 0

    def compute_indices(self, options: Ints, count: int, step: int) -> None:
        (trials, successes), numbers = self.counts.shown, self.numbers
        if count and not numbers[_FAILED_STEP]:
            given = successes, trials, self.counts.indices, options, count, step, self.stream
            numbers[_FAILED_OPTION] = call_at(numbers[_ADDRESS], given)
            numbers[_FAILED_STEP] = 0 if numbers[_FAILED_OPTION] == DONE else step

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        self.show_options(scratch.options, record(self.counts.tally, rules, context, scratch.action, count, scratch))

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        self.show_options(scratch.options, add_pending(self.counts.pending, rules, context, action, change, scratch))

    def show_options(self, options: Ints, count: int) -> None:
        if not self.numbers[_FAILED_STEP]:
            self.counts.show_options(options, count)
        for option in options[: count if self.renews == _STALE else 0]:
            if not self.is_stale[option]:
                self.stale[self.numbers[_N_STALE]], self.is_stale[option] = option, True
                self.numbers[_N_STALE] += 1


class IndexOracle(CountingOracle):
    """Plays the best action for the indices `index(successes, trials, step)`, arrays with an entry per option.

    An open offer counts as a trial that came out at the option's success rate so far. A function that names a
    parameter `rng` gets a generator with the episode's seed.

    Args:
        compiled: Have numba compile the function, so that the agent runs in the compiled loop.
        per_option: The function takes one option's two numbers, and returns its index. `step` is then optional, and it
            may name `option`, the flat position. Unless it draws, the step is rounded up to the end of a block of
            about step / 16 customers, and within a block only an option whose counts changed is computed again.

    >>> optimistic = IndexOracle(lambda successes, trials, step: (successes + 1) / (trials + 1))
    >>> thompson = IndexOracle(lambda wins, trials, rng: rng.beta(1 + wins, 1 + trials - wins), True, per_option=True)
    """

    compiled = per_option = False

    def __init__(self, index: Callable[..., Any], compiled: bool = False, per_option: bool = False) -> None:
        self.index, self.compiled = index, checks.flag("compiled", compiled)
        self.per_option = checks.flag("per_option", per_option)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        require_probabilities(problem, "IndexOracle")
        n, self._call = problem.n_options, call_of(self.index, self.per_option)
        counts, stream = IndexState(new_tally(n), np.zeros(n), new_tally(n), np.zeros(n)), new_stream(seed)
        draws = "rng" in self._call.named
        self._rng, self._block_end = np.random.default_rng(stream) if draws else None, 0
        if self.compiled or (self.per_option and inspect.isfunction(self.index)):
            self._code = IndexCode(self.index, None if self.per_option else tuple(problem.option_shape))
            draws |= self._code.draws_globally
        self._renews = _ALL if not self.per_option else _RELEVANT if draws else _STALE
        if not self.compiled:
            return counts
        numbers, gap = np.array([address_of(self._code), 0, 0, 0, 0]), least_gap_on(problem) * self._call.step
        stale = np.zeros(n, np.int64), np.zeros(n, np.bool_)
        return NativeIndexState(counts, self._renews, gap, *stale, stream, numbers, new_best_arms(problem))

    def compiles(self) -> bool:
        return self.compiled

    def prepare(self) -> int:
        if self.compiled:  # A copy of the agent may have come from another process.
            self.state.numbers[_ADDRESS] = self._address
        return super().prepare()

    @derived
    def _address(self) -> int:
        return address_of(self._code)

    def consult(self, step: int) -> None:
        if self.compiled:
            return
        if self._renews == _STALE and step > self._block_end:
            self._block_end = end_of_block(step, least_gap_on(self.problem))
        is_rounded = self._renews == _STALE and self._call.step
        self.state.indices[:] = self._indices(self.state.shown, self._block_end if is_rounded else step)

    @property
    def failure(self) -> Ints | None:
        return self.state.numbers[_FAILED_STEP : _FAILED_STEP + 1] if self.compiled else None

    def confirm(self) -> None:
        if not (self.compiled and (step := int(self.state.numbers[_FAILED_STEP]))):
            return
        shown, option = self.state.counts.shown, int(self.state.numbers[_FAILED_OPTION])
        if not self.per_option:
            self._indices(shown, step)  # In Python, the same fault comes with its cause.
        raise ValueError(_no_index(shown, option, step) + ", or raised an error there. Try it without compiled")

    def _indices(self, shown: Tally, step: int) -> Floats:
        """The function's results, in Python."""
        shape, later = self.problem.option_shape, [step] * self._call.step

        def call(successes: Any, trials: Any, option: int) -> Any:
            offered = {"rng": self._rng, "option": option}
            return self.index(successes, trials, *later, **{name: offered[name] for name in self._call.named})

        if self.per_option:
            given = np.array([call(*counts, at) for at, counts in enumerate(zip(*shown[::-1], strict=True))], float)
            if given.ndim == 1 and np.isnan(given).any():
                raise ValueError(_no_index(shown, int(np.isnan(given).argmax()), step))
        else:
            given = call(shown.successes.reshape(shape).copy(), shown.trials.reshape(shape).copy(), 0)
        try:
            return flat_parameters(np.maximum(given, 0.0), shape)
        except ValueError as error:
            raise ValueError(
                str(error).replace("parameters", f"the index function's result at step {step}", 1)
            ) from None


def _no_index(shown: Tally, option: int, step: int) -> str:
    counts = f"{shown.successes[option]:g} successes in {shown.trials[option]:g} trials"
    return f"the index function gave nan at step {step} for option {option}, which has {counts}"
