"""The rules of the general model. Option (x, a, i) is the chance that action a uses resource i in context x."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..core import checks
from ..core.contexts import Segments, segment_of
from ..core.problem import Problem, capacities_of
from ..core.stock import Stock
from ..kernels.arrays import Flags, Floats, Ints, Words, frozen
from ..kernels.compiled import struct
from ..kernels.streams import below


@struct
class AllocationRules(NamedTuple):
    uses: Flags
    """Contexts × actions × resources: what each action can use. The last action, which passes, uses nothing."""

    def first_option(self, context: Words, choice: int) -> int:
        return int((segment_of(context) * (self.uses.shape[1] - 1) + choice) * self.uses.shape[2])

    def can_earn(self, context: Words, values: Floats, choice: int) -> bool:
        useful = False
        for resource in range(len(values)):
            useful |= self.uses[segment_of(context), choice, resource] & (values[resource] > 0.0)
        return useful

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        count = 0
        for choice in range(self.uses.shape[1]):
            for resource in range(len(values)):
                if self.uses[segment_of(context), choice, resource] and values[resource] > 0.0:
                    options[count] = self.first_option(context, choice) + resource
                    count += 1
        return count

    def best_action(self, context: Words, values: Floats, parameters: Floats, action: Ints) -> None:
        best, action[0] = 0.0, self.uses.shape[1] - 1
        for choice in range(self.uses.shape[1]):
            index = 0.0
            for resource in range(len(values)):
                if self.uses[segment_of(context), choice, resource] and values[resource] > 0.0:
                    index += values[resource] * parameters[self.first_option(context, choice) + resource]
            if index > best:
                best, action[0] = index, choice

    def random_action(self, context: Words, values: Floats, stream: Words, action: Ints) -> None:
        action[0], seen = self.uses.shape[1] - 1, 0
        for choice in range(self.uses.shape[1]):
            if self.can_earn(context, values, choice):
                seen += 1
                if below(stream, seen) == 0:
                    action[0] = choice

    def mask(self, context: Words, values: Floats, allowed: Flags) -> None:
        for choice in range(len(allowed)):
            allowed[choice] = choice == len(allowed) - 1 or self.can_earn(context, values, choice)

    def settle(self, context: Words, stock: Stock, action: Ints) -> None:
        pass

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        """After the options, `truth` has `OutcomeTable.joint`: per outcome, its probability and a flag per resource."""
        n_contexts, n_actions, n = self.uses.shape[0], self.uses.shape[1] - 1, self.uses.shape[2]
        if action[0] == n_actions:
            return 0
        n_options = n_contexts * n_actions * n
        span = (len(truth) - n_options) // (n_contexts * n_actions)
        start, count = n_options + (segment_of(context) * n_actions + action[0]) * span, 0
        for outcome in range(start, start + span, n + 1):
            luck -= truth[outcome]
            if luck < 0.0:
                for resource in range(n):
                    sold[count] = resource
                    count += truth[outcome + 1 + resource] > 0.0
                break
        return count

    def expect(self, parameters: Floats, context: Words, action: Ints, chances: Floats) -> None:
        for resource in range(len(chances)):
            if self.uses[segment_of(context), action[0], resource]:
                chances[resource] += parameters[self.first_option(context, action[0]) + resource]

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        trials = 0
        for resource in range(self.uses.shape[2]):
            if self.uses[segment_of(context), action[0], resource]:
                options[trials], hits[trials] = self.first_option(context, action[0]) + resource, False
                for position in range(count):
                    hits[trials] |= sold[position] == resource
                trials += 1
        return trials


class AllocationProblem(Problem):
    """The general model. Agents know which resources each action can use (`uses`), but not how likely that is."""

    name = "allocation"
    type_noun = "context"

    def __init__(self, capacities: Any, rewards: Any, uses: Any, horizon: int | None = None) -> None:
        self.uses: Flags = frozen(checks.array("uses", uses, 0, 1, integral=True) > 0)
        if self.uses.ndim != 3 or not self.uses.size or self.uses.shape[2] != len(capacities_of(capacities)):
            raise ValueError("uses must have shape (contexts, actions, resources), with a resource per capacity")
        n_contexts, n_actions, _ = self.uses.shape
        rules, actions = AllocationRules(np.pad(self.uses, [(0, 0), (0, 1), (0, 0)])), spaces.Discrete(n_actions + 1)
        super().__init__(rules, Segments(n_contexts), actions, self.uses.shape, capacities, rewards, horizon)

    def joint_outcomes(self, truth: Floats) -> Floats:
        return truth[self.n_options :].reshape(*self.uses.shape[:2], -1, 1 + self.n_resources)
