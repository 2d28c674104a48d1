"""A user's compiled oracle, inside a struct that checks its actions, since the rules read arrays by them unchecked."""

from typing import Any, NamedTuple

from ibol_envs import Problem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import by_class, struct


@struct
class CheckedState(NamedTuple):
    """`width` is how many values an entry of an action can take."""

    own: Any
    width: int

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        self.own.choose(rules, context, stock, values, step, scratch)
        for entry in scratch.action:
            if not 0 <= entry < self.width:
                raise ValueError("the oracle's choose wrote an action outside the action space to scratch.action")

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        self.own.learn(rules, context, count, scratch)

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        count_open(self.own, rules, context, action, change, scratch)


@by_class
def count_open(own: Any, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
    """The user's method of this name, if there is one."""


def checked_state(state: Any, problem: Problem) -> CheckedState:
    if not (isinstance(state, tuple) and all(callable(getattr(state, name, None)) for name in ("choose", "learn"))):
        raise ValueError(f"build must return a NamedTuple with the methods choose and learn, not {state!r}")
    return CheckedState(state, problem.action_width if type(problem).encode is Problem.encode else 2**62)
