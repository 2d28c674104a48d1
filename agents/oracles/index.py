"""An oracle whose index is a user's function, called from Python or compiled into the loop."""

import functools
import pickle
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numba
import numpy as np
from numba import types

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.core.planning import flat_parameters
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Floats, Ints, Words, frozen
from ibol_envs.kernels.compiled import call_at, struct
from ibol_envs.kernels.compiling import compiling

from ..core.code_names import names_in, outside_values
from .base import OracleState, require_probabilities
from .counting import CountingOracle, add_pending, with_pending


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
    """The function is called by its address, so that one cached loop serves them all.

    `failed` keeps the first step at which it gave no indices, and the counts then stay as it saw them.
    """

    counts: IndexState
    address: int
    failed: Ints

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        (trials, successes), indices = self.counts.shown, self.counts.indices
        if self.failed[0] == 0 and not call_at(self.address, successes, trials, indices, step):
            self.failed[0] = step
        rules.best_action(context, values, indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        if self.failed[0] == 0:
            self.counts.learn(rules, context, count, scratch)

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        if self.failed[0] == 0:
            self.counts.count_open(rules, context, action, change, scratch)


class IndexOracle(CountingOracle):
    """Plays the best action for the indices `index(successes, trials, step)`, arrays with an entry per option.

    An open offer counts as a trial that came out at the option's success rate so far.

    With `compiled`, numba compiles the function in a few seconds, and the agent runs in the compiled loop.

    >>> optimistic = IndexOracle(lambda successes, trials, step: (successes + 1) / (trials + 1))
    """

    compiled = False
    _failed: Ints | None = None

    def __init__(self, index: Callable[[Floats, Floats, int], Any], compiled: bool = False) -> None:
        self.index, self.compiled = index, checks.flag("compiled", compiled)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        require_probabilities(problem, "IndexOracle")
        self._failed = np.zeros(1, np.int64)
        self._key = _key_of(self.index, problem.option_shape) if self.compiled else None
        if self._key is not None:
            _machine_code(self._key)
        n = problem.n_options
        return IndexState(new_tally(n), np.zeros(n), new_tally(n), np.zeros(n))

    def compiles(self) -> bool:
        return self.compiled

    def for_loop(self, local: bool) -> OracleState:
        assert self._key is not None and self._failed is not None
        return NativeIndexState(self.state, _machine_code(self._key)[1].address, self._failed)

    def consult(self, step: int) -> None:
        shape = self.problem.option_shape
        trials, successes = (frozen(counts.reshape(shape)) for counts in self.state.shown)
        if self.compiled:
            given = _machine_code(self._key)[0](successes.copy(), trials.copy(), step)
        else:
            given = self.index(successes, trials, step)
        try:
            self.state.indices[:] = flat_parameters(np.maximum(given, 0.0), shape)
        except ValueError as error:
            raise ValueError(
                str(error).replace("parameters", f"the index function's result at step {step}", 1)
            ) from None

    def confirm(self) -> None:
        if self._failed is not None and self._failed[0]:
            self.consult(int(self._failed[0]))
            raise ValueError(f"the index function gave no indices at step {self._failed[0]}. Try it without compiled")


class _Key:
    """numba freezes the values that a function names, so they are part of what it is."""

    def __init__(self, function: FunctionType, shape: tuple[int, ...]) -> None:
        self.function, self.shape, self._all = function, shape, (_frozen_in(function, set()), shape)

    def __hash__(self) -> int:
        return hash(self._all)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self._all == other._all

    def __reduce__(self) -> tuple[Any, ...]:
        return _Key, (self.function, self.shape)


def _key_of(index: Any, shape: tuple[int, ...]) -> _Key:
    if not isinstance(function := getattr(index, "py_func", index), FunctionType):
        raise ValueError(f"compiled=True takes a plain function, not {index!r}. Write it as one, or drop compiled")
    return _Key(function, tuple(shape))


def _frozen_in(function: FunctionType, seen: set[FunctionType]) -> tuple[Any, ...]:
    code, values = function.__code__, outside_values(function)
    attributes = sorted(names_in(code).attributes)
    seen.add(function)
    for value in values:  # It grows by what it takes from modules.
        if isinstance(value, ModuleType):
            taken = [vars(value)[name] for name in attributes if name in vars(value)]
            values += [part for part in taken if all(part is not other for other in values)]
    parts: list[Any] = [code]
    for value in values:
        name = getattr(value, "__name__", "") if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if "random" in f"{name}.{type(getattr(value, '__self__', None)).__module__}".split("."):
            raise ValueError("a compiled index must not draw random numbers, which no seed would fix. Drop compiled")
        if isinstance(inner := getattr(value, "py_func", None), FunctionType):
            parts.append(() if inner in seen else _frozen_in(inner, seen))
        else:
            parts.append(id(value) if callable(value) or isinstance(value, ModuleType) else _stored(value))
    return tuple(parts)


def _stored(value: Any) -> bytes | int:
    try:
        return bytes(cloudpickle.dumps(value))
    except (TypeError, pickle.PickleError):  # numba will refuse it.
        return id(value)


@functools.cache
def _machine_code(key: _Key) -> tuple[Any, Any]:
    """The function, and a C function around it that says whether it gave valid indices."""
    shape, size, table = key.shape, int(np.prod(key.shape)), types.Array(types.float64, len(key.shape), "C")
    index = numba.njit(error_model="numpy", boundscheck=True)(key.function)

    def fill(successes: Any, trials: Any, indices: Any, step: int) -> int:
        try:
            given = np.asarray(index(numba.carray(successes, shape).copy(), numba.carray(trials, shape).copy(), step))
        except Exception:
            return 0
        flat = given.ravel()
        if given.ndim > 0 and given.shape != shape and given.shape != (size,):
            return 0
        for option in range(size):
            value = flat[option * (given.ndim > 0)]
            if np.isnan(value):
                return 0
            indices[option] = max(value, 0.0)
        return 1

    pointer = types.CPointer(types.float64)
    try:
        with compiling():
            index.compile((table, table, types.int64))
            return index, numba.cfunc(types.int64(pointer, pointer, pointer, types.int64))(fill)
    except (numba.core.errors.NumbaError, NotImplementedError) as error:
        reason = " ".join(str(error).split("\n\n")[0].splitlines()[-2:])
        raise ValueError(
            f"numba cannot compile the index ({reason}). Keep to the NumPy that it supports, put @numba.njit on the "
            "functions that it calls, or drop compiled"
        ) from error
