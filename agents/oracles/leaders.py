"""UCB on matching without computing every index.

Between its own trials an arm's index only grows, through log t, and rounding keeps that order. So for a block of steps
each arm has fixed bounds. If the leading arm's lower bound beats every rival's upper bound, it wins without any index
being computed. Otherwise the arms within reach are evaluated exactly, in the plain order. The decision is therefore
always the plain oracle's, ties included.

Between two customers only two resources' values may change: the one last offered, and the one whose offer was answered.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import MatchingProblem
from ibol_envs.core.checks import MAX_RESOURCES
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import CLOSES
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, record
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import float_bits, lowest_bit, struct

from .confidence import log_term, mean_and_radius
from .counting import add_pending

_TAG = MAX_RESOURCES - 1
"""The low bits of a key, which hold its resource. Setting them rounds the bound up, so it stays a bound."""
_BLOCK_END, _PLAYED, _ANSWERED = range(3)
_FINAL_LOG, _SHRINK = 0, 1


@struct
class Leaders(NamedTuple):
    tally: Tally
    pending: Floats
    laziness: float
    n_arms: int
    upper: Floats
    lower: Floats
    keys: Ints
    """Per resource, an upper bound on its index as an integer, so that the search for the leader vectorises."""
    floors: Floats
    sure_arm: Ints
    """Per resource, the option that is its best throughout the block, or -1."""
    contenders: Words
    marks: Ints
    logs: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        if step > self.marks[_BLOCK_END]:
            self.start_block(values, step)
        elif self.marks[_PLAYED] >= 0:
            self.rank_arms(self.marks[_PLAYED], values)
        if self.marks[_ANSWERED] >= 0:
            self.rank_arms(self.marks[_ANSWERED], values)
            self.marks[_ANSWERED] = -1
        best = 0
        for word in range(len(context)):
            keys, bits = self.keys[64 * word : 64 * word + 64], np.int64(context[word])
            for bit in range(len(keys)):
                best = max(best, keys[bit] & -((bits >> bit) & 1))
        if best == 0:
            scratch.action[0], self.marks[_PLAYED] = len(self.upper), -1
            return
        leader = _TAG - (best & _TAG)
        threshold, rivals = float_bits(self.floors[leader]) & ~_TAG, 0
        for word in range(len(context)):
            keys, reaching = self.keys[64 * word : 64 * word + 64], 0
            for bit in range(len(keys)):
                reaching |= int(keys[bit] >= threshold) << bit
            self.contenders[word] = np.uint64(reaching) & context[word]
            rivals |= int(np.int64(self.contenders[word])) & ~(int(word == leader >> 6) << (leader & 63))
        if rivals == 0 and self.sure_arm[leader] >= 0:
            scratch.action[0], self.marks[_PLAYED] = self.sure_arm[leader], leader
        else:
            self.choose_exactly(values, step, self.floors[leader], scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        if record(self.tally, rules, context, scratch.action, count, scratch):
            self.bound_arm(scratch.action[0])

    def count_open(self, rules: Any, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        if add_pending(self.pending, rules, context, action, change, scratch):
            self.bound_arm(action[0])
        elif change == CLOSES and rules.reaches(context, action):
            self.marks[_ANSWERED] = rules.owner(action)

    def overrule(self, rules: Any, context: Words, action: Ints) -> None:
        self.marks[_PLAYED] = rules.owner(action) if rules.reaches(context, action) else -1

    def start_block(self, values: Floats, step: int) -> None:
        # Short blocks cost more passes over the arms; long ones leave more steps in doubt. The factor is measured.
        self.marks[_BLOCK_END] = step + int(0.2 * math.sqrt(step))
        self.logs[_FINAL_LOG] = log_term(self.marks[_BLOCK_END])
        self.logs[_SHRINK] = log_term(step) / self.logs[_FINAL_LOG]
        for option in range(len(self.upper)):
            self.bound_arm(option)
        for resource in range(len(values)):
            self.rank_arms(resource, values)

    def bound_arm(self, option: int) -> None:
        # The radius is concave in L and 0 at 0, so it shrinks no faster than L. The last factor covers rounding.
        mean, radius = mean_and_radius(self.tally, self.pending, option, self.laziness, self.logs[_FINAL_LOG])
        self.upper[option] = mean + radius
        self.lower[option] = (mean + radius * self.logs[_SHRINK]) * (1.0 - 1e-14)

    def rank_arms(self, resource: int, values: Floats) -> None:
        first, second, best = 0, 0, 0
        for option in range(resource * self.n_arms, (resource + 1) * self.n_arms):
            bound = float_bits(self.upper[option])
            best += (option - best) & -int(bound > first)
            first, second = max(first, bound), max(second, min(first, bound))
        ceiling = values[resource] * self.upper[best]
        self.keys[resource] = (float_bits(ceiling) | _TAG) - resource if ceiling > 0.0 else 0
        self.floors[resource] = values[resource] * self.lower[best]
        # A lead of many units in the last place survives multiplication by the value.
        self.sure_arm[resource] = best if float_bits(self.lower[best]) > second + _TAG else -1

    def choose_exactly(self, values: Floats, step: int, floor: float, action: Ints) -> None:
        log, best, choice, played = log_term(step), 0.0, len(self.upper), -1
        for word in range(len(self.contenders)):
            waiting = self.contenders[word]
            while waiting:
                resource = 64 * word + lowest_bit(waiting)
                waiting &= waiting - np.uint64(1)
                sure, first = self.sure_arm[resource], resource * self.n_arms
                for option in range(sure if sure >= 0 else first, sure + 1 if sure >= 0 else first + self.n_arms):
                    if values[resource] * self.upper[option] >= floor:
                        mean, radius = mean_and_radius(self.tally, self.pending, option, self.laziness, log)
                        if values[resource] * (mean + radius) > best:
                            best, choice, played = values[resource] * (mean + radius), option, resource
        action[0], self.marks[_PLAYED] = choice, played


def new_leaders(problem: MatchingProblem, tally: Tally, pending: Floats, laziness: float) -> Leaders:
    n, options = problem.n_resources, problem.n_options
    return Leaders(
        tally=tally,
        pending=pending,
        laziness=laziness,
        n_arms=problem.n_arms,
        upper=np.zeros(options),
        lower=np.zeros(options),
        keys=np.zeros(n, np.int64),
        floors=np.zeros(n),
        sure_arm=np.zeros(n, np.int64),
        contenders=problem.new_context(),
        marks=np.array([0, -1, -1]),
        logs=np.zeros(2),
    )
