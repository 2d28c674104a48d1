"""A learned index. It is not in the paper and carries no proof.

An option's index is its posterior mean plus some deviations. The prior starts as the one that `Pooled` fits to all
options. A network then moves its mean and its strength for each option, and sets the number of deviations.

The hotel's prior is stated, not fitted. There an option's rate is its attraction over the prior's centre, and the
posterior is a Gamma: purchases are its events, and guests who took nothing measure the exposure.
"""

import math
from typing import NamedTuple

import numpy as np

from ibol_envs import HotelProblem, Problem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, fraction_used
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from ..oracles.base import require_probabilities
from ..oracles.counting import CountingOracle, add_pending, options_met, with_pending
from ..oracles.pooled import fitted_beta
from .parts import LearnedPart
from .small_network import Shape, SmallNetwork, contrast, positive

_MEAN, _STRENGTH, _DUE = range(3)
_DEVIATIONS = 2
_GAIN, _TRUST, _TRIALS, _BEST = range(4)
_REVIEWS = 16
_FLOOR, _BENEFIT = 0.5, 0.4
"""No index is below this share of the option's own record, with this part of a success added. Otherwise a few dear
offers that never sell would drag the fitted prior down, and the rest would never be tried."""
_DOUBT = 0.3
"""An open offer counts this share below its option's mean, which spreads the offers that are made before any answer."""


@struct
class LearnedIndices(NamedTuple):
    """Attributes:
    groups: Each option's row and column in the table of options, as rows of `sums`.
    resources: A resource that each option's offer uses.
    centres: The hotel's attractions at the centre of its prior, and empty elsewhere.
    sizes: Each resource's capacity, in sales.
    beliefs: Each option's own prior, and its number of deviations.
    """

    network: SmallNetwork
    groups: Ints
    n_rows: int
    resources: Ints
    centres: Floats
    no_purchase_weight: float
    first_mean: float
    first_strength: float
    sizes: Floats
    horizon: int
    least_gap: int
    tally: Tally
    pending: Floats
    prior: Floats
    beliefs: Floats
    sums: Floats
    indices: Floats

    def start_over(self, weights: Floats) -> None:
        self.network.take(weights)
        self.tally.trials[:], self.tally.successes[:], self.pending[:], self.prior[:] = 0.0, 0.0, 0.0, 0.0

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        if step >= self.prior[_DUE]:
            self.reconsider(stock, step)
        rules.best_action(context, values, self.indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        for position in range(record(self.tally, rules, context, scratch.action, count, scratch)):
            self.refresh(scratch.options[position])

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        for position in range(add_pending(self.pending, rules, context, action, change, scratch)):
            self.refresh(scratch.options[position])

    def exposure_of(self, option: int) -> float:
        trials: float = self.tally.trials[option]
        if len(self.centres):
            return float((trials - self.tally.successes[option]) * self.centres[option] / self.no_purchase_weight)
        return trials

    def refresh(self, option: int) -> None:
        belief = self.beliefs[option]
        weight = self.exposure_of(option) + belief[_STRENGTH]
        mean = (self.tally.successes[option] + belief[_MEAN] * belief[_STRENGTH]) / weight
        if len(self.centres):
            weight += self.pending[option] * self.centres[option] / self.no_purchase_weight
            self.indices[option] = self.centres[option] * (mean + belief[_DEVIATIONS] * math.sqrt(mean / weight))
        else:
            pending = self.pending[option]
            deviation = math.sqrt(mean * (1.0 - mean) / (weight + pending + 1.0))
            learned = mean * (1.0 - _DOUBT * pending / (weight + pending)) + belief[_DEVIATIONS] * deviation
            successes, trials = with_pending(self.tally, self.pending, option)
            alone = (successes + _BENEFIT) / (trials + 1.0)
            self.indices[option] = max(learned, _FLOOR * alone)

    def reconsider(self, stock: Stock, step: int) -> None:
        mean, strength = self.first_mean, self.first_strength
        if not len(self.centres):
            mean, strength = fitted_beta(self.tally, self.prior[_STRENGTH] or strength)
        self.prior[_MEAN], self.prior[_STRENGTH] = mean, strength
        self.prior[_DUE] = step + max(self.least_gap, step // _REVIEWS)
        self.sums[:] = 0.0
        trials, hits, n_options = 0.0, 0.0, len(self.indices)
        for option in range(n_options):
            gain, trust = self.standing(option)
            for group in self.groups[option]:
                self.sums[group, _GAIN] += gain
                self.sums[group, _TRUST] += trust
                self.sums[group, _TRIALS] += self.tally.trials[option]
                self.sums[group, _BEST] = max(self.sums[group, _BEST], gain + 1.0 - trust)
            trials, hits = trials + self.tally.trials[option], hits + self.tally.successes[option]
        size, sold = 1e-300, 0.0
        for resource in range(len(self.sizes)):
            size += self.sizes[resource]
            sold += self.sizes[resource] * stock.used[resource] / max(stock.capacities[resource], 1)
        inputs, outputs = self.network.inputs, self.network.outputs
        inputs[0], inputs[1], inputs[2] = 1.0, 2.0 * sold / size - 1.0, contrast(hits, 4.0 * n_options)
        inputs[3], inputs[4] = contrast(hits + 1.0, 0.2 * trials + 5.0), contrast(mean * strength, 2.0)
        inputs[5] = contrast(size - sold, 10.0 * n_options)
        inputs[6] = max(1.0 - 2.0 * step / self.horizon, -1.0) if self.horizon else 0.0
        # Optimism keeps growing, slowly, past any horizon that training saw.
        optimism = 1.0 + 0.125 * math.log(1.0 + trials / n_options)
        leeway = min(1.0, 1.0 / math.sqrt(mean * strength))  # A narrow prior may be moved only a little.
        for option in range(n_options):
            gain, trust = self.standing(option)
            inputs[7], inputs[8] = 2.0 * trust - 1.0, 2.0 * contrast(gain + 1.0 - trust, 1.0)
            for side in range(2):  # How the other options of its row, and of its column, have done.
                peers = self.sums[self.groups[option, side]]
                inputs[9 + side] = 2.0 * contrast(peers[_GAIN] - gain + 1.0, peers[_TRUST] - trust + 1.0)
            row, resource = self.sums[self.groups[option, 0]], self.resources[option]
            inputs[11] = contrast(row[_TRIALS] + 1.0, trials / self.n_rows + 1.0)
            inputs[12] = 3.0 * contrast(gain + 1.0 - trust, row[_BEST]) + 0.5
            w = fraction_used(stock, resource)
            inputs[13], inputs[14] = 2.0 * (w - sold / size), contrast((1.0 - w) * self.sizes[resource], 40.0)
            self.network.evaluate()
            moved = mean * positive(outputs[_MEAN] * leeway)
            belief = self.beliefs[option]
            belief[_MEAN] = moved if len(self.centres) else moved / (moved + 1.0 - mean)
            belief[_STRENGTH] = strength * positive(outputs[_STRENGTH])
            belief[_DEVIATIONS] = optimism * positive(outputs[_DEVIATIONS])
            self.refresh(option)

    def standing(self, option: int) -> tuple[float, float]:
        """The shares of the posterior mean, in units of the prior's, and of its weight that the option's data make."""
        exposure = self.exposure_of(option)
        weight = 1.0 / (exposure + self.prior[_STRENGTH])
        return self.tally.successes[option] * weight / self.prior[_MEAN], exposure * weight


class LearnedIndex(LearnedPart, CountingOracle):
    """A posterior mean plus some deviations, both shaped by a small network.

    Args:
        path: A file from `ibol train --algo cma`. By default, the shipped weights for the problem.
        trained: If false, every weight is 0.
        ladder: As in `LearnedPotential`.
    """

    role, shape = "index", Shape(15, 3)
    slow_to_compile = True

    def build(self, problem: Problem, seed: int | None) -> LearnedIndices:
        centres, no_purchase_weight, mean, strength = np.zeros(0), 1.0, 0.5, 2.0
        if isinstance(problem, HotelProblem):
            centres, no_purchase_weight = problem.mean_attractions.ravel(), problem.no_purchase_weight
            mean, strength = _gamma_prior(problem.uncertainty)
        else:
            require_probabilities(problem, "the learned index")
        (weights, horizon), n = self.weights_for(problem), problem.n_options
        rows = getattr(problem, "type_of", np.arange(n) * (1 if problem.has_features else problem.option_shape[0]) // n)
        columns, n_rows = np.arange(n) - np.searchsorted(rows, rows), int(rows[-1]) + 1
        return LearnedIndices(
            network=self.shape.network(weights),
            groups=np.column_stack([rows, n_rows + columns]),
            n_rows=n_rows,
            resources=_resources_of(problem),
            centres=centres,
            no_purchase_weight=float(no_purchase_weight),
            first_mean=mean,
            first_strength=strength,
            sizes=problem.capacities / problem.largest_amounts,
            horizon=horizon,
            least_gap=max(8, n // options_met(problem)),
            tally=new_tally(n),
            pending=np.zeros(n),
            prior=np.zeros(3),
            beliefs=np.zeros((n, 3)),
            sums=np.zeros((n_rows + columns.max() + 1, 1 + _BEST)),
            indices=np.zeros(n),
        )

    def estimates(self) -> Floats:
        """On the hotel, the posterior means under the stated prior."""
        state = self.state
        if not len(state.centres):
            return super().estimates()
        exposure = np.array([state.exposure_of(option) for option in range(len(state.centres))])
        events = state.tally.successes + state.first_mean * state.first_strength
        means: Floats = state.centres * events / (exposure + state.first_strength)
        return means


def _resources_of(problem: Problem) -> Ints:
    """Options are a network's offers, matching's arms by resource, and elsewhere run through the products."""
    options, (item, resource, _) = np.arange(problem.n_options), problem.usage
    of_item = np.zeros(len(problem.rewards), np.int64)
    of_item[item] = resource
    resources: Ints = of_item[options // getattr(problem, "n_arms", 1) % len(of_item)]
    return resources


def _gamma_prior(width: float) -> tuple[float, float]:
    """The mean and the rate of a Gamma like exp(u + v), for u and v uniform on ±width.

    It has that mean, and about that variance of its logarithm.
    """
    width = max(width, 1e-6)
    mean, variance = (math.sinh(width) / width) ** 2, 2.0 * width**2 / 3.0
    return mean, (1.0 + math.sqrt(1.0 + 2.0 * variance)) / (2.0 * variance) / mean
