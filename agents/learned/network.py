"""The shared network as an oracle, so that trained weights play in the compiled loop and without PyTorch."""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import HotelProblem, Problem, RecommendationProblem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, fraction_left
from ibol_envs.core.tally import Tally, new_tally, observed, record
from ibol_envs.kernels.arrays import Floats, Ints, Singles, Words
from ibol_envs.kernels.compiled import inline, struct

from ..oracles.base import CompiledOracle, OracleState
from ..oracles.counting import add_pending
from .features import FAMILIES, N_FEATURES, Features, family_of, features_of
from .policy_file import PolicyFile, shipped_policy

HIDDEN = 16
SHAPES = {
    "0.weight": (HIDDEN, N_FEATURES),
    "0.bias": (HIDDEN,),
    "2.weight": (HIDDEN, HIDDEN),
    "2.bias": (HIDDEN,),
    "4.weight": (1, HIDDEN),
    "4.bias": (1,),
}
"""The arrays of a shared policy, named as PyTorch names them: two ReLU layers and a score."""


@inline
def _layer(inputs: Singles, weights: Singles, biases: Singles, outputs: Singles) -> None:
    """Four inputs at a time, with the units innermost, so that the loop vectorises without reordering a sum."""
    for unit in range(len(outputs)):
        outputs[unit] = biases[unit]
    for block in range(len(inputs) // 4):
        x, w = inputs[4 * block :], weights[4 * block :]
        a, b, c, d = x[0], x[1], x[2], x[3]
        for unit in range(HIDDEN):
            outputs[unit] += (a * w[0, unit] + b * w[1, unit]) + (c * w[2, unit] + d * w[3, unit])
    for unit in range(HIDDEN):
        outputs[unit] = max(outputs[unit], np.float32(0.0))


@struct
class Scorer(NamedTuple):
    first_weights: Singles
    first_biases: Singles
    second_weights: Singles
    second_biases: Singles
    last_weights: Singles
    last_bias: Singles
    inputs: Singles
    first_units: Singles
    second_units: Singles

    def score(self) -> float:
        _layer(self.inputs, self.first_weights, self.first_biases, self.first_units)
        _layer(self.first_units, self.second_weights, self.second_biases, self.second_units)
        total = self.last_bias[0]
        for unit in range(HIDDEN):
            total += self.second_units[unit] * self.last_weights[unit, 0]
        return float(total)


@struct
class BestItem(NamedTuple):
    """Offers the item with the highest score."""

    pass_action: int

    def pick(self, rules: Any, first_option: int, scores: Floats, count: int, scratch: Scratch) -> None:
        best, scratch.action[0] = -np.inf, self.pass_action
        for position in range(count):
            item = scratch.options[position] - first_option
            if scores[item] > best:
                best, scratch.action[0] = scores[item], item


@struct
class BestAssortment(NamedTuple):
    """Offers the feasible assortment with the highest total score."""

    ones: Floats

    def pick(self, rules: Any, first_option: int, scores: Floats, count: int, scratch: Scratch) -> None:
        rules.take_above(0.0, self.ones, scores, scratch.action)


@struct
class PolicyState(NamedTuple):
    features: Features
    scorer: Scorer
    head: BestItem | BestAssortment
    tally: Tally
    pending: Floats
    observation: Singles
    scores: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        for resource in range(len(stock.used)):
            self.observation[self.features.inventory_at + resource] = fraction_left(stock, resource)
        overview = self.features.overview(self.observation, context, 1.001 * step)
        count = rules.relevant(context, values, scratch.options)
        self.scores[:] = 0.0
        for position in range(count):
            item = scratch.options[position] - overview.first_option
            self.features.describe_item(self.observation, overview, item, self.scorer.inputs)
            self.scores[item] = self.scorer.score()
        self.head.pick(rules, overview.first_option, self.scores, count, scratch)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        for position in range(record(self.tally, rules, context, scratch.action, count, scratch)):
            self.refresh(scratch.options[position])

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        for position in range(add_pending(self.pending, rules, context, action, change, scratch)):
            self.refresh(scratch.options[position])

    def refresh(self, option: int) -> None:
        """Show an option as the environment would, but with its pending trials counted in its uncertainty."""
        trials = self.tally.trials[option] + self.pending[option]
        self.observation[self.features.estimates_at + option] = observed(self.tally, option)[0]
        self.observation[self.features.uncertainty_at + option] = 1.0 / math.sqrt(1.0 + trials)


class PolicyOracle(CompiledOracle):
    """Plays a trained shared policy's most likely action. Without a policy, the shipped one for the problem."""

    def __init__(self, policy: PolicyFile | None = None) -> None:
        if policy and {name: array.shape for name, array in policy.arrays.items()} != SHAPES:
            raise ValueError("the policy file's arrays do not fit the shared network. Train it again")
        self.policies = (
            {policy.header["family"]: policy} if policy else {f: shipped_policy(f) for f in FAMILIES.values()}
        )

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        blind = problem.has_features  # It then plays as if all customers were of one segment.
        problem = RecommendationProblem(problem.capacities, problem.rewards) if blind else problem
        problem = problem if problem.shows_estimates else problem.showing()  # It keeps its own.
        features, family = features_of(problem), family_of(problem)
        features = features._replace(stride=0) if blind else features
        if family is None or family not in self.policies:
            raise ValueError(f"this policy was trained on {', '.join(self.policies)}, and cannot play {problem.name}")
        weights = (np.ascontiguousarray(self.policies[family].arrays[name].T, np.float32) for name in SHAPES)
        scorer = Scorer(*weights, *(np.zeros(size, np.float32) for size in (N_FEATURES, HIDDEN, HIDDEN)))
        items = len(features.item_product)
        head = BestAssortment(np.ones(items)) if isinstance(problem, HotelProblem) else BestItem(items)
        observation, n = problem.layout.initial.copy(), problem.n_options
        return PolicyState(features, scorer, head, new_tally(n), np.zeros(n), observation, np.zeros(items))
