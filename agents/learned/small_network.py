"""The network inside the learned potential and the learned index: a linear map, plus a few bounded hidden units.

It needs only arithmetic and square roots, which are quick, and round alike on every machine.
"""

import math
from typing import NamedTuple

import numpy as np

from ibol_envs.kernels.arrays import Flags, Floats
from ibol_envs.kernels.compiled import inline, struct

UNITS, _LINEAR = 8, 3


@struct
class SmallNetwork(NamedTuple):
    """`weights` has a row for each input, and then one for each output.

    The first three units are the outputs' linear parts. The other five are hidden, and an output's row weighs them.
    """

    weights: Floats
    inputs: Floats
    outputs: Floats

    def take(self, weights: Floats) -> None:
        for row in range(len(weights)):
            for unit in range(UNITS):
                self.weights[row, unit] = weights[row, unit]

    def evaluate(self) -> None:
        n_inputs, n_outputs = len(self.inputs), len(self.outputs)
        a = b = c = d = e = f = g = h = 0.0  # The units are named so that they stay in registers.
        for position in range(n_inputs):
            x, w = self.inputs[position], self.weights[position]
            a, b, c, d = a + x * w[0], b + x * w[1], c + x * w[2], d + x * w[3]
            e, f, g, h = e + x * w[4], f + x * w[5], g + x * w[6], h + x * w[7]
        d, e, f, g, h = _squashed(d), _squashed(e), _squashed(f), _squashed(g), _squashed(h)
        for output in range(n_outputs):
            w, linear = self.weights[n_inputs + output], a if output == 0 else b if output == 1 else c
            self.outputs[output] = linear + d * w[3] + e * w[4] + f * w[5] + g * w[6] + h * w[7]


@inline
def _squashed(x: float) -> float:
    return x / (1.0 + abs(x))


class Shape(NamedTuple):
    n_inputs: int
    n_outputs: int

    def zeros(self) -> Floats:
        return np.zeros((self.n_inputs + self.n_outputs, UNITS))

    def network(self, weights: Floats) -> SmallNetwork:
        return SmallNetwork(np.array(weights, np.float64, order="C"), np.zeros(self.n_inputs), np.zeros(self.n_outputs))

    def used(self) -> Flags:
        """Which weights bear on an output."""
        used = np.ones(self.zeros().shape, np.bool_)
        used[self.n_inputs :, :_LINEAR] = used[:, self.n_outputs : _LINEAR] = False
        return used

    def untrained(self, rng: np.random.Generator) -> Floats:
        """Its outputs are 0. The hidden units differ already, or no small step could put them to use."""
        weights = self.zeros()
        weights[: self.n_inputs, _LINEAR:] = rng.normal(0.0, 0.6, (self.n_inputs, UNITS - _LINEAR))
        return weights


@inline
def positive(x: float) -> float:
    """exp(asinh x): 1 at 0, and the reciprocal at −x."""
    grown = abs(x) + math.sqrt(1.0 + x * x)
    return grown if x >= 0.0 else 1.0 / grown


@inline
def contrast(a: float, b: float) -> float:
    """How two amounts compare, from −1 to 1, in any unit."""
    return (a - b) / (a + b + 1e-300)
