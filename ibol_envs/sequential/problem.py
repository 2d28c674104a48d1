"""The rules of sequential offers. Options are as in recommendation; an action is a list of products that n ends."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..core import checks
from ..core.actions import Numbered, Vectors
from ..core.columns import generate_columns
from ..core.contexts import Segments, segment_of
from ..core.lp import Optimum
from ..core.model_check import is_built_in
from ..core.problem import Problem
from ..core.rules import Rules
from ..core.stock import Stock
from ..kernels.arrays import Flags, Floats, Ints, Words, frozen
from ..kernels.compiled import inline, struct
from ..kernels.streams import below, uniform
from ..recommendation.problem import count_valued, nth_valued, segment_table, valued_options
from .lp import solve_large

MAX_PATIENCE = 64
_MANY_PRODUCTS = 40


@inline
def _among(action: Ints, length: int, product: int) -> bool:
    found = False
    for slot in range(length):
        found |= action[slot] == product
    return found


@struct
class SequentialRules(NamedTuple):
    n_resources: int
    patience: Ints
    ranked: Ints
    worth: Floats
    """`worth[r, k]`: the best expected value of at most k offers from the products ranked r and lower."""

    def option_of(self, context: Words, product: int) -> int:
        return segment_of(context) * self.n_resources + product

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        return valued_options(context, values, options)

    def best_action(self, context: Words, values: Floats, parameters: Floats, action: Ints) -> None:
        """Any set of products is best offered by falling value, so a dynamic programme in that order picks the set."""
        count, patience = 0, self.patience[segment_of(context)]
        for product in range(self.n_resources):
            if values[product] > 0.0 and parameters[self.option_of(context, product)] > 0.0:
                position = count
                while position > 0 and values[self.ranked[position - 1]] < values[product]:
                    self.ranked[position] = self.ranked[position - 1]
                    position -= 1
                self.ranked[position] = product
                count += 1
        self.worth[count, :] = 0.0
        for rank in range(count - 1, -1, -1):
            self.worth[rank, 0] = 0.0
            for left in range(1, patience + 1):
                offered = self.with_offer(context, values, parameters, rank, left)
                self.worth[rank, left] = max(offered, self.worth[rank + 1, left])
        action[:] = self.n_resources
        left = patience
        for rank in range(count):
            if left > 0 and self.with_offer(context, values, parameters, rank, left) >= self.worth[rank + 1, left]:
                action[patience - left] = self.ranked[rank]
                left -= 1

    def with_offer(self, context: Words, values: Floats, parameters: Floats, rank: int, left: int) -> float:
        product = self.ranked[rank]
        chance = min(parameters[self.option_of(context, product)], 1.0)  # Optimistic estimates may pass 1.
        return float(chance * values[product] + (1.0 - chance) * self.worth[rank + 1, left - 1])

    def random_action(self, context: Words, values: Floats, stream: Words, action: Ints) -> None:
        count, length, lists, total = count_valued(values), 0, 1.0, 0.0
        for candidate in range(1, min(count, self.patience[segment_of(context)]) + 1):
            lists *= count - candidate + 1  # A length is as likely as it has lists.
            total += lists
            if uniform(stream) * total < lists:
                length = candidate
        action[:] = self.n_resources
        for slot in range(length):
            while action[slot] == self.n_resources or _among(action, slot, action[slot]):
                action[slot] = nth_valued(values, below(stream, count))

    def mask(self, context: Words, values: Floats, allowed: Flags) -> None:
        for entry in range(len(allowed)):
            slot, product = divmod(entry, self.n_resources + 1)
            heard = slot < self.patience[segment_of(context)]
            allowed[entry] = product == self.n_resources or (heard and values[product] > 0.0)

    def settle(self, context: Words, stock: Stock, action: Ints) -> None:
        """Cut the list where it or the customer's patience ends. A repeated offer wastes its turn."""
        length = 0
        for slot in range(self.patience[segment_of(context)]):
            if action[slot] == self.n_resources:
                break
            if not _among(action, length, action[slot]):
                action[length] = action[slot]
                length += 1
        action[length:] = self.n_resources

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        reached = 1.0
        for slot in range(len(action)):
            if action[slot] < self.n_resources:
                chance = reached * truth[self.option_of(context, action[slot])]
                if luck < chance:
                    sold[0] = action[slot]
                    return 1
                luck, reached = luck - chance, reached - chance
        return 0

    def expect(self, parameters: Floats, context: Words, action: Ints, chances: Floats) -> None:
        reached = 1.0
        for slot in range(len(action)):
            if action[slot] < self.n_resources:
                chance = reached * parameters[self.option_of(context, action[slot])]
                chances[action[slot]] += chance
                reached -= chance

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        trials = 0
        while trials < len(action) and action[trials] < self.n_resources and not (trials and hits[trials - 1]):
            options[trials] = self.option_of(context, action[trials])
            hits[trials] = count > 0 and sold[0] == action[trials]
            trials += 1
        return trials


class SequentialOffersProblem(Problem):
    """Sequential offers to `n_segments` segments, each of which hears at most `patience` offers."""

    name = "sequential offers"
    sells_one_at_a_time = True

    def __init__(
        self, capacities: Any, rewards: Any = 1.0, n_segments: int = 1, patience: Any = 2, horizon: int | None = None
    ) -> None:
        self.n_segments, n = shape = segment_table(capacities, n_segments)
        limits = checks.array("patience", patience, 1, MAX_PATIENCE, integral=True)
        self.patience: Ints = frozen(checks.shaped("patience", limits, shape[:1], "one per segment").astype(np.int64))
        longest = int(self.patience.max())
        rules = SequentialRules(n, self.patience, np.zeros(n, np.int64), np.zeros((n + 1, longest + 1)))
        actions = spaces.MultiDiscrete([n + 1] * longest)
        self._template = rules
        super().__init__(rules, Segments(self.n_segments), actions, shape, capacities, rewards, horizon)

    @property
    def rules(self) -> Rules:
        return self._template._replace(ranked=self._template.ranked.copy(), worth=self._template.worth.copy())

    @cached_property
    def _codec(self) -> Numbered:
        return Vectors(self.action_space, nothing=self.n_resources)

    def describe(self, encoded: Ints) -> str:
        return ", then ".join(self.resource_names[i] for i in encoded if i < self.n_resources) or "pass"

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Optimum:
        lp, segments, large = self.fluid_lp(contexts, counts, parameters, capacities), contexts[:, 0], None
        if self.n_resources > _MANY_PRODUCTS and is_built_in(self):
            chances = np.minimum(parameters.reshape(self.option_shape)[segments], 1.0)
            large = solve_large(lp, chances, self.patience[segments])
        return large or generate_columns(lp)
