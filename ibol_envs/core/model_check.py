"""Tries a user's model out before any kernel does.

Kernels trust the sizes and indices that a model gives them. So its rules first run as plain Python, where NumPy checks
every bound, on a spread of customers, stock, values, actions and luck.
"""

import contextlib
import copy
import inspect
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from ..kernels.arrays import Array, Floats, Ints
from ..kernels.streams import new_stream
from .contexts import Segments
from .problem import Problem
from .rules import Rules

_WORK, _FEWEST, _MOST = 30_000, 6, 600
"""Trials × the size of the problem, and the range of the number of trials."""


class _NeedsCompiling(Exception):
    """The method does not run as plain Python. Compiled, it still checks its own bounds."""


def is_built_in(problem: Problem) -> bool:
    return type(problem) is not Problem and type(problem).__module__.startswith("ibol_envs.")


def check_model(problem: Problem, truth: Floats | None = None) -> None:
    """Raise a ValueError that names the first slip found. Without `truth`, `draw` is not tried."""
    if is_built_in(problem):
        return
    passed = vars(problem).setdefault("_lengths_checked", set())
    if not (passed if truth is None else len(truth) in passed):
        with np.errstate(all="ignore"):
            _Trials(problem, truth).run()
        passed.add(None if truth is None else len(truth))


class _Trials:
    def __init__(self, problem: Problem, truth: Floats | None) -> None:
        self.problem, self.truth, self.rules = problem, truth, copy.deepcopy(problem.rules)
        self.rng, self.scratch = np.random.default_rng(0), problem.new_scratch()
        self.space = copy.deepcopy(problem.action_space)
        self.space.seed(0)

    def run(self) -> None:
        self.check_methods()
        problem, rng = self.problem, self.rng
        size = max(problem.n_products, problem.mask_length, problem.n_options // problem.context_kind.size)
        for trial in range(int(np.clip(_WORK // size, _FEWEST, _MOST))):
            context = self.context(trial)
            values = problem.rewards * (rng.integers(-1, 2, problem.n_products) if trial % 5 > 1 else 1 - trial % 5)
            parameters = np.clip(rng.uniform(-0.5, 1.5, problem.n_options), 0, 1)
            for action in self.actions(trial, context, values, parameters):
                with contextlib.suppress(_NeedsCompiling):
                    self.serve(context, action, parameters)

    def check_methods(self) -> None:
        """numba's own account of a method that takes other parameters fills a page."""
        for name, wanted in vars(Rules).items():
            if inspect.isfunction(wanted) and not name.startswith("_") and hasattr(self.rules, name):
                parameters = list(inspect.signature(wanted).parameters)
                try:
                    inspect.signature(getattr(self.rules, name)).bind(*parameters[1:])
                except TypeError:
                    raise ValueError(
                        f"{type(self.rules).__name__}.{name} must take ({', '.join(parameters)}), as kernels call it "
                        "so. If yours has another purpose, rename it"
                    ) from None

    def context(self, trial: int) -> Array:
        """Segments in turn from both ends, or all resources, none, and random ones."""
        kind = self.problem.context_kind
        if isinstance(kind, Segments):
            return np.array([_from_both_ends(trial, kind.size)])
        share = [1.0, 0.0, self.rng.random()][min(trial % 7, 2)]
        row: Array = kind.pack("context", self.rng.random((1, kind.size)) < share)[0]
        return row

    def actions(self, trial: int, context: Array, values: Floats, parameters: Floats) -> Iterator[Ints]:
        problem, action = self.problem, self.scratch.action
        with contextlib.suppress(_NeedsCompiling):
            options = self.scratch.options
            self.listed(
                "relevant", self.call("relevant", context, values, options), options, problem.n_options, "option"
            )
        with contextlib.suppress(_NeedsCompiling):
            masks = np.zeros(problem.mask_length, np.bool_), np.ones(problem.mask_length, np.bool_)
            for allowed in masks:
                self.call("mask", context, values, allowed)
            if (masks[0] != masks[1]).any():
                raise self.slip("mask", f"leaves entry {np.argmax(masks[0] != masks[1])} of the mask unwritten")
        for method, source in (("best_action", parameters), ("random_action", new_stream(trial))):
            with contextlib.suppress(_NeedsCompiling):
                self.call(method, context, values, source, action)
                if not self.space.contains(problem.decode(action)):
                    raise self.slip(method, f"chose {action.tolist()}, which is outside the action space")
                yield action
        numbered = isinstance(self.space, spaces.Discrete)
        for given in (self.space.sample(), _from_both_ends(trial, problem.mask_length) if numbered else None):
            try:
                problem.encode(self.space.sample() if given is None else given, action)
            except (ValueError, IndexError) as error:
                raise ValueError(
                    f"{type(problem).__name__}.encode fails on an action of its own space ({error}). Unless the space "
                    "is Discrete, override action_length, encode and decode"
                ) from None
            yield action

    def serve(self, context: Array, action: Ints, parameters: Floats) -> None:
        problem, scratch, stock, count = self.problem, self.scratch, self.problem.new_stock(), 0
        stock.used[:] = stock.capacities * (self.rng.random(problem.n_resources) < self.rng.choice([0, 0, 0.5, 1]))
        self.call("settle", context, stock, action)
        self.call("expect", parameters, context, action, scratch.chances)
        if self.truth is not None:
            luck = np.clip(self.rng.uniform(-0.3, 1.1), 0.0, 1.0 - 2.0**-53)
            count = self.call("draw", self.truth.copy(), context, action, luck, scratch.sold)
            self.listed("draw", count, scratch.sold, problem.n_products, "product")
        trials = self.call("evidence", context, action, scratch.sold, count, scratch.options, scratch.hits)
        self.listed("evidence", trials, scratch.options, problem.n_options, "option")

    def call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self.rules, method)(*arguments)
        except Exception as error:
            if not any(sign in str(error) for sign in ("out of bounds for", "out of range", "broadcast")):
                raise _NeedsCompiling from error
            line = traceback.extract_tb(error.__traceback__)[-1]
            raise self.slip(method, f"goes outside an array ({error}) in line {line.lineno}: `{line.line}`") from None

    def listed(self, method: str, count: Any, entries: Ints, bound: int, noun: str) -> None:
        if not isinstance(count, int | np.integer | np.bool_) or not 0 <= count <= len(entries):
            raise self.slip(method, f"returned {count}, and must return a number of {noun}s from 0 to {len(entries)}")
        for entry in entries[: int(count)].tolist():
            if not 0 <= entry < bound:
                raise self.slip(method, f"listed {noun} {entry}, but they run from 0 to {bound - 1}")

    def slip(self, method: str, what: str) -> ValueError:
        problem = self.problem
        return ValueError(
            f"{type(self.rules).__name__}.{method} {what}. Make the rules agree with the problem, which has "
            f"{problem.n_resources} resources, {problem.n_products} products, option_shape {problem.option_shape}, "
            f"contexts of {problem.context_kind} and actions in {problem.action_space}"
        )


def _from_both_ends(turn: int, size: int) -> int:
    return (turn // 2 if turn % 2 else -1 - turn // 2) % size
