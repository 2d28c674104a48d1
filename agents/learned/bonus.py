"""LinUCB with a learned bonus, for customers with features. It is not in the paper and carries no proof."""

import math
from typing import Any, NamedTuple

from ibol_envs import Problem
from ibol_envs.contextual.regressions import Regressions
from ibol_envs.core.stock import Stock, fraction_used
from ibol_envs.kernels.arrays import Floats
from ibol_envs.kernels.compiled import inline, struct

from ..oracles.linear import WIDTH, LinUCB
from .parts import LearnedPart
from .small_network import Shape, SmallNetwork, contrast, positive

_SHIFT = 0.1
"""The chance that one unit of the network's second output adds to an index."""


@inline
def _as_chance(estimate: float) -> float:
    return min(max(estimate, 0.0), 1.0)


@struct
class LearnedBonus(NamedTuple):
    """`blank` is a fit to no data."""

    network: SmallNetwork
    horizon: int
    blank: Floats

    def start_with(self, weights: Floats, fit: Floats) -> None:
        self.network.take(weights)
        for entry in range(len(fit)):
            fit[entry] = self.blank[entry]

    def set_indices(self, regressions: Regressions, stock: Stock, step: int, indices: Floats) -> None:
        means, variances, n = regressions.means, regressions.variances, len(indices)
        level, best, doubt = 0.0, 0.0, 0.0
        for product in range(n):
            level, best = level + _as_chance(means[product]) / n, max(best, _as_chance(means[product]))
            doubt += variances[product] / n
        inputs, outputs = self.network.inputs, self.network.outputs
        inputs[0], inputs[1], inputs[2] = 1.0, contrast(level, 0.3), contrast(step, 5.0 * n * len(regressions.terms))
        inputs[3] = max(1.0 - 2.0 * step / self.horizon, -1.0) if self.horizon else 0.0
        for product in range(n):
            chance, deviation = _as_chance(means[product]), math.sqrt(variances[product])
            inputs[4], inputs[5] = 2.0 * chance - 1.0, 2.0 * (chance - best) + 0.5
            inputs[6], inputs[7] = contrast(deviation, 0.25), contrast(variances[product], doubt)
            inputs[8] = 2.0 * fraction_used(stock, product) - 1.0
            inputs[9] = contrast(stock.capacities[product] - stock.used[product], 100.0)
            self.network.evaluate()
            indices[product] = means[product] + WIDTH * positive(outputs[0]) * deviation + _SHIFT * outputs[1]


class LearnedLinUCB(LearnedPart, LinUCB):
    """LinUCB whose width a small network sets for each customer and product. Untrained, it is `LinUCB()`.

    The network also moves each estimate, which can make up for chances that are not linear in the features.

    Args:
        path: A file from `ibol train --algo cma` on customers with features. By default, the shipped weights.
        trained: If false, every weight is 0.
    """

    role, shape, shipped = "bonus", Shape(10, 2), ("contextual",)
    width = WIDTH

    def _bonus(self, problem: Problem) -> Any:
        weights, horizon = self.weights_for(problem)
        return LearnedBonus(self.shape.network(weights), horizon, problem.new_fit())
