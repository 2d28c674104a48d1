"""What the shared network sees of each item: an arm in matching, or a product for the customer's segment.

No feature depends on how many items there are, so weights carry over to other sizes. Training and play both compute
them here, from the flat observation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import HotelProblem, MatchingProblem, Problem, RecommendationProblem
from ibol_envs.core.checks import MAX_CAPACITY
from ibol_envs.core.contexts import ContextKind
from ibol_envs.kernels.arrays import Floats, Ints, Singles, Words
from ibol_envs.kernels.compiled import kernel, struct

N_FEATURES = 12
_LOG_CAPACITY = math.log1p(MAX_CAPACITY)
FAMILIES = {MatchingProblem: "matching", RecommendationProblem: "recommendation", HotelProblem: "hotel"}
NOT_NORMALISED = (
    "SharedPolicy computes its features from the environment's own observations, and cannot read normalised ones. "
    "Use VecNormalize(envs, norm_obs=False)"
)


def family_of(problem: Problem) -> str | None:
    """Which weights fit the problem, if any."""
    return next((name for kind, name in FAMILIES.items() if isinstance(problem, kind)), None)


class Overview(NamedTuple):
    """What all of a customer's items have in common."""

    first_option: int
    stock: float
    rate: float
    progress: float


class MarketFields(NamedTuple):
    """Where the fields that describe the market start in a flat observation."""

    capacity: int
    prices: int
    prior: int


@struct
class Features(NamedTuple):
    estimates_at: int
    inventory_at: int
    uncertainty_at: int
    n_options: int
    stride: int
    """How far apart the options of two segments lie; 0 where all customers share them."""
    item_product: Ints
    item_resource: Ints
    prices: Floats
    fare_levels: Floats
    """Each product's price over the highest of its resource."""
    capacities: Ints
    prior: Floats
    """The hotel's prior success rate per option; empty elsewhere."""

    def trials_of(self, observation: Singles, option: int) -> float:
        return 1.0 / float(observation[self.uncertainty_at + option]) ** 2 - 1.0

    def read_market(self, observation: Singles, at: MarketFields) -> None:
        """Take the prices, the capacities and the prior from an observation."""
        for resource in range(len(self.capacities)):
            self.capacities[resource] = round(math.expm1(observation[at.capacity + resource] * _LOG_CAPACITY))
        for option in range(len(self.prior)):
            self.prior[option] = observation[at.prior + option]
        for product in range(len(self.prices)):
            self.prices[product] = observation[at.prices + product]
        for product in range(len(self.prior) and len(self.prices)):
            top = 1e-300
            for other in range(len(self.prices)):
                top = max(top, self.prices[other] * (self.item_resource[other] == self.item_resource[product]))
            self.fare_levels[product] = self.prices[product] / top

    def overview(self, observation: Singles, context: Words, most_customers: float) -> Overview:
        """The trials tell how many customers have come, but history adds trials too, so `most_customers` caps that."""
        left, units = 0.0, 1e-9
        for resource in range(len(self.capacities)):
            left += observation[self.inventory_at + resource] * self.capacities[resource]
            units += self.capacities[resource]
        # The mean success rate, in which every well-tried option counts alike.
        hits, weights, customers = 0.25, 0.5, 0.0
        for start in range(0, self.n_options, len(self.item_product)):
            most, total = 0.0, 0.0
            for option in range(start, start + len(self.item_product)):
                trials = self.trials_of(observation, option)
                weight = trials / (trials + 10.0)
                hits, weights = hits + weight * observation[self.estimates_at + option], weights + weight
                most, total = max(most, trials), total + trials
            customers += most if len(self.prior) else total  # A hotel guest is a trial of every product offered.
        first = int(np.int64(context[0])) * self.stride
        return Overview(first, left / units, hits / weights, min(min(customers, most_customers) / units, 5.0))

    def describe_item(self, observation: Singles, overview: Overview, item: int, out: Singles) -> None:
        option, product, resource = overview.first_option + item, self.item_product[item], self.item_resource[item]
        stock, trials = observation[self.inventory_at + resource], self.trials_of(observation, option)
        estimate, uncertainty = observation[self.estimates_at + option], observation[self.uncertainty_at + option]
        out[0], out[1] = 2.0 * stock - 1.0, 5.0 * (stock - overview.stock)
        out[2], out[3] = 2.0 * overview.stock - 1.0, 0.5 * overview.progress - 1.0
        out[4], out[5] = 4.0 * self.prices[product] - 3.0, 2.0 * uncertainty
        out[6] = 2.0 * math.sqrt(uncertainty) - 1.0
        if len(self.prior):
            prior = self.prior[option] + 1e-6
            lift = (estimate * trials + 2.0) / (prior * trials + 2.0)
            out[7], out[8] = 0.5 * math.log(prior) + 1.5, math.log(lift)
            out[9], out[10] = 4.0 * self.fare_levels[product] - 3.0, math.log(1.0 + self.capacities[resource]) - 2.5
            out[11] = math.log(1.0 + stock * self.capacities[resource]) - 2.0
        else:
            # Rates are relative to the mean, so that click rates of 1% look like those of 30%.
            relative, evidence = estimate / overview.rate - 1.0, trials * overview.rate
            out[7], out[8] = 3.0 * relative * evidence / (evidence + 1.0), 3.0 * relative * evidence / (evidence + 10.0)
            out[9], out[10] = 2.0 / math.sqrt(1.0 + evidence), out[8] * (stock - overview.stock)
            out[11] = (out[8] + 3.0) * self.prices[product] - 3.0


def features_of(problem: Problem) -> Features:
    if family_of(problem) is None:
        raise ValueError(
            f"the shared ppo policy plays {', '.join(FAMILIES.values())}, not {problem.name}. "
            "Train one with `ibol train --algo ppo-mlp`, and use ppo:path=FILE"
        )
    if not problem.shows_estimates:
        raise ValueError(
            "the shared network reads the estimates, which estimates=False drops. Train a policy with memory instead, "
            "as `ibol train --algo recurrent-ppo` does"
        )
    arms = problem.n_arms if isinstance(problem, MatchingProblem) else 1
    products, fields = np.repeat(np.arange(problem.n_products), arms), problem.layout.slices
    initial = problem.initial_fields()
    return Features(
        estimates_at=fields["estimates"].start,
        inventory_at=fields["inventory"].start,
        uncertainty_at=fields["uncertainty"].start,
        n_options=problem.n_options,
        stride=0 if isinstance(problem, MatchingProblem) else problem.n_products,
        item_product=products,
        item_resource=problem.resource_of[products],
        prices=initial["prices"],
        fare_levels=problem.rewards / np.maximum(problem.top_rewards[problem.resource_of], 1e-300),
        capacities=problem.capacities,
        prior=initial.get("prior", np.zeros(0)).ravel(),
    )


def describe_batch(problem: Problem, features: Features, observations: Singles) -> Singles:
    """Observations × items × features. `problem` gives the sizes alone: the market is the one observed."""
    contexts = np.ascontiguousarray(problem.layout.field(observations, "context"))
    top_prices = problem.layout.field(observations, "prices").max(axis=1)
    if observations.min() < 0 or observations.max() > 1 or (contexts % 1).any() or (top_prices % 1).any():
        raise ValueError(NOT_NORMALISED)
    out = np.empty((len(observations), len(features.item_product), N_FEATURES), np.float32)
    at = MarketFields._make(map(problem.layout.start, MarketFields._fields))
    own: dict[str, Any] = {
        name: getattr(features, name).copy() for name in ("capacities", "prices", "fare_levels", "prior")
    }
    _describe_batch(
        features._replace(**own), at, problem.context_kind, observations, contexts, problem.new_context(), out
    )
    return out


@kernel
def _describe_batch(
    features: Features,
    at: MarketFields,
    kind: ContextKind,
    observations: Singles,
    contexts: Singles,
    context: Words,
    out: Singles,
) -> None:
    for row in range(len(observations)):
        kind.parse(contexts[row], context)
        features.read_market(observations[row], at)
        overview = features.overview(observations[row], context, math.inf)
        for item in range(out.shape[1]):
            features.describe_item(observations[row], overview, item, out[row, item])
