"""Many of NumPy's default generators side by side. Each row draws exactly what `default_rng(seed)` would.

Making one of NumPy's takes as long as serving 200 customers. These take a few nanoseconds each, so a vector environment
draws all of its new episodes at once. The algorithms are O'Neill's `seed_seq_fe` and PCG64 (XSL-RR), and Lemire's
bounded integers, as NumPy uses them.
"""

import functools
import math
from typing import Any, TypeVar

import numpy as np
from numba import extending, types

from .arrays import Array, Floats, Ints, Words
from .compiled import inline, kernel

F = TypeVar("F")
_HIGH, _LOW, _STEP_HIGH, _STEP_LOW, _SPARE = range(5)
"""The columns of `states`: a 128-bit state, a 128-bit increment, and 1 + the last output's unused half (0 if none)."""
_TIMES_HIGH, _TIMES_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
_HALF, _LOW_HALF, _ONE = np.uint64(32), np.uint64(0xFFFFFFFF), np.uint64(1)


class Generators:
    """A generator per row of `states`, with the methods of `numpy.random.Generator`. Results have a row for each."""

    def __init__(self, states: Words) -> None:
        self.states = states

    @classmethod
    def seeded(cls, seeds: Words) -> "Generators":
        states = np.zeros((len(seeds), 5), np.uint64)
        _seed(np.ascontiguousarray(seeds), np.empty(12, np.uint64), states)
        return cls(states)

    def __len__(self) -> int:
        return len(self.states)

    def random_raw(self, count: int) -> Words:
        words = np.empty((len(self), count), np.uint64)
        _fill(self.states, words)
        return words

    def uniform(self, low: Any, high: Any, size: tuple[int, ...]) -> Floats:
        units = (self.random_raw(math.prod(size)) >> np.uint64(11)).view(np.int64) * 2.0**-53
        numbers: Floats = low + (np.asarray(high) - low) * units.reshape(len(self), *size)
        return numbers

    def integers(self, low: int, high: int) -> Ints:
        """One integer in [low, high) from each generator. The range must be below 2³²."""
        numbers = np.zeros(len(self), np.int64)
        if high - low > 1:
            _bounded(self.states, np.uint64(high - low), numbers)
        return low + numbers

    def permutation(self, values: Array) -> Array:
        return values[self.permutations(1, len(values))[:, 0]]

    def permutations(self, count: int, size: int) -> Ints:
        """`count` calls of `permutation(size)`."""
        orders = np.tile(np.arange(size), (len(self) * count, 1))
        _shuffle(self.states, count, orders)
        return orders.reshape(len(self), count, size)


def side_by_side(draw: F) -> F:
    """Mark a function that takes a NumPy generator as also accepting `Generators`, to draw many rows at once."""
    vars(draw)["side_by_side"] = True
    return draw


def is_side_by_side(draw: Any) -> bool:
    return getattr(draw.func if isinstance(draw, functools.partial) else draw, "side_by_side", False) is True


@functools.cache
def agrees_with_numpy() -> bool:
    """Whether `Generators` draw what NumPy does. A new NumPy, or a processor's rounding, may make them differ."""

    def draws(rng: Any) -> list[Array]:
        return [rng.integers(3, 10**9), rng.permutation(np.arange(9)), rng.uniform(0.2, 0.5, (99,))]

    ours, theirs = draws(Generators.seeded(np.array([2**63 + 5], np.uint64))), draws(np.random.default_rng(2**63 + 5))
    return all(np.array_equal(rows[0], drawn) for rows, drawn in zip(ours, theirs, strict=True))


def _product_high(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = type(args[0].type)(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), args[0].type)

    return types.uint64(types.uint64, types.uint64), generate


_high_word = extending.intrinsic(_product_high)


@inline
def _next_word(state: Words) -> Any:
    low = state[_LOW] * _TIMES_LOW + state[_STEP_LOW]
    high = _high_word(state[_LOW], _TIMES_LOW) + state[_LOW] * _TIMES_HIGH + state[_HIGH] * _TIMES_LOW
    high += state[_STEP_HIGH] + np.uint64(low < state[_STEP_LOW])
    state[_HIGH], state[_LOW] = high, low
    folded, turn = high ^ low, high >> np.uint64(58)
    return (folded >> turn) | (folded << ((np.uint64(64) - turn) & np.uint64(63)))


@inline
def _next_half(state: Words) -> Any:
    spare = state[_SPARE]
    if spare > 0:
        state[_SPARE] = 0
        return spare - _ONE
    word = _next_word(state)
    state[_SPARE] = (word >> _HALF) + _ONE
    return word & _LOW_HALF


@inline
def _hashed(value: Any, factor: Any, following: Any) -> Any:
    value = ((value ^ factor) * following) & _LOW_HALF
    return value ^ (value >> np.uint64(16))


@kernel
def _seed(seeds: Words, work: Words, states: Words) -> None:
    """`work` holds a pool of four half-words, and then the eight that are drawn from it."""
    for row in range(len(seeds)):
        factor, state = np.uint64(0x43B0D7E5), states[row]
        work[0], work[1], work[2], work[3] = seeds[row] & _LOW_HALF, seeds[row] >> _HALF, 0, 0
        for turn in range(20):
            source, target = (turn if turn < 4 else turn // 4 - 1), turn % 4
            if turn < 4 or source != target:
                following = (factor * np.uint64(0x931E8875)) & _LOW_HALF
                value, factor = _hashed(work[source], factor, following), following
                mixed = (np.uint64(0xCA01F9DD) * work[target] - np.uint64(0x4973F715) * value) & _LOW_HALF
                work[target] = value if turn < 4 else mixed ^ (mixed >> np.uint64(16))
        factor = np.uint64(0x8B51F9DD)
        for turn in range(8):
            following = (factor * np.uint64(0x58F38DED)) & _LOW_HALF
            work[4 + turn], factor = _hashed(work[turn % 4], factor, following), following
        high, low = work[4] | work[5] << _HALF, work[6] | work[7] << _HALF
        state[_STEP_HIGH] = (work[8] | work[9] << _HALF) << _ONE | work[11] >> np.uint64(31)
        state[_STEP_LOW] = (work[10] | work[11] << _HALF) << _ONE | _ONE
        state[_LOW] = state[_STEP_LOW] + low
        state[_HIGH] = state[_STEP_HIGH] + high + np.uint64(state[_LOW] < low)
        _next_word(state)


@kernel
def _fill(states: Words, words: Words) -> None:
    for row in range(len(states)):
        for column in range(words.shape[1]):
            words[row, column] = _next_word(states[row])


@kernel
def _bounded(states: Words, count: np.uint64, numbers: Ints) -> None:
    for row in range(len(states)):
        scaled = _next_half(states[row]) * count
        while scaled & _LOW_HALF < (_ONE << _HALF) % count:
            scaled = _next_half(states[row]) * count
        numbers[row] = scaled >> _HALF


@kernel
def _shuffle(states: Words, count: int, orders: Ints) -> None:
    for row in range(len(orders)):
        mask = _LOW_HALF
        for last in range(orders.shape[1] - 1, 0, -1):
            while mask >> _ONE >= np.uint64(last):
                mask >>= _ONE
            other = last + 1
            while other > last:
                other = int(np.int64(_next_half(states[row // count]) & mask))
            orders[row, last], orders[row, other] = orders[row, other], orders[row, last]
