"""Whether parameters and instances from elsewhere match a problem. Kernels take both on trust."""

import numbers
from typing import Any

import numpy as np
from gymnasium import spaces

from ..kernels.arrays import Floats
from .problem import Problem

_NO_RULES = {"horizon", "resource_names", "type_names", "arm_names", "offer_names", "_mix"}


def flat_truth(problem: Problem, drawn: Any) -> Floats:
    """The true parameters, and anything else that the model hides, as one vector."""
    truth, shape = np.ascontiguousarray(drawn, np.float64), tuple(problem.option_shape)
    if truth.size < problem.n_options or (truth.ndim == len(shape) and truth.shape[1:] != shape[1:]):
        raise ValueError(f"the scenario drew parameters of shape {truth.shape}, but option_shape is {shape}")
    return truth.ravel()


def differences(ours: Problem, theirs: Problem) -> list[str]:
    """The public facts in which two problems differ, the horizon and names aside."""
    if type(ours) is not type(theirs):
        return ["its model"]
    own = (name for name in vars(ours) if name in ours.market_facts or not hasattr(type(ours), name))
    facts = (name for name in own if name not in _NO_RULES)
    return [name.lstrip("_") for name in facts if not _same(getattr(ours, name), getattr(theirs, name, None))]


def _same(left: Any, right: Any) -> bool:
    if left is right:
        return True
    if isinstance(left, tuple | list):
        return isinstance(right, tuple | list) and len(left) == len(right) and all(map(_same, left, right))
    if isinstance(left, np.ndarray | np.generic | numbers.Number):
        return np.array_equal(left, right, equal_nan=np.asarray(left).dtype.kind == "f" and right is not None)  # type: ignore[arg-type]
    # Anything else that a user's problem holds, such as a function, cannot be compared, and no kernel reads it.
    return bool(left == right) if left is None or isinstance(left, str | spaces.Space) else True
