"""A model's rules asked from Python: which actions are of use to a customer, and which is best."""

import math
from typing import Any

import numpy as np

from ..kernels.arrays import Array, Flags, Floats, Ints, Singles, Words
from ..kernels.compiled import kernel
from . import checks
from .contexts import ContextKind
from .rules import Rules


def masks(rules: Rules, kind: ContextKind, features: Array, values: Floats, length: int) -> Flags:
    """The mask for one observed context and the values of the products, or for a batch of both."""
    if features.shape[:-1] != values.shape[:-1] or features.ndim > 2:
        raise ValueError("the observation's context and inventory must have the same number of rows")
    rows, worth = np.ascontiguousarray(np.atleast_2d(features), np.float32), np.ascontiguousarray(np.atleast_2d(values))
    allowed = np.empty((len(rows), length), np.bool_)
    _fill_masks(rules, kind, rows, worth, np.zeros(kind.n_words, np.uint64), allowed)
    return allowed.reshape(*features.shape[:-1], -1)


def flat_parameters(parameters: Any, shape: tuple[int, ...], name: str = "parameters") -> Floats:
    """Validate a guess of the parameters, given flat or in their shape."""
    guess = checks.array(name, parameters, 0, math.inf)
    return guess if guess.shape == (math.prod(shape),) else checks.shaped(name, guess, shape, "one per option").ravel()


@kernel
def _fill_masks(rules: Rules, kind: ContextKind, rows: Singles, values: Floats, context: Words, masks: Flags) -> None:
    for row in range(len(rows)):
        kind.parse(rows[row], context)
        rules.mask(context, values[row], masks[row])


@kernel
def best_action(
    rules: Rules, kind: ContextKind, features: Singles, values: Floats, parameters: Floats, context: Words, action: Ints
) -> None:
    kind.parse(features, context)
    rules.best_action(context, values, parameters, action)
