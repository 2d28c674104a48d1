"""The hotel's posterior, sampled by a Markov chain that is carried from guest to guest.

Type x's attraction to product j is v_xj = mean_xj · exp(common_j + own_xj), with both terms uniform on ±width a priori.
Guests of one type who saw one assortment form a group g of n_g, and the likelihood is

    Π v_xj^purchases_xj / Π_g (v_0 + Σ_{j in g} v_xj)^n_g.

Given a latent G_g ~ Gamma(n_g, rate v_0 + Σ v), it factors into Π v^purchases · exp(−v · exposure), where exposure_xj
sums G over the groups that saw j. A sweep draws every G, then makes Metropolis moves that each cost one exponential.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import HotelProblem
from ibol_envs.core.contexts import segment_of
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct
from ibol_envs.kernels.streams import gamma, new_stream, normal_pair, uniform

SWEEPS = 3
_FIRST_GROUPS = 256
_STEP = 3.5
"""Proposals reach this many posterior deviations, which are about 1/sqrt(1 + purchases)."""


@struct
class MNLChain(NamedTuple):
    means: Floats
    width: float
    no_purchase_weight: float
    sweeps: int
    stream: Words
    common: Floats
    own: Floats
    attractions: Floats
    purchases: Floats
    exposure: Floats
    n_groups: Ints
    group_type: Ints
    group_size: Floats
    group_offers: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        if self.width > 0.0:
            for _ in range(self.sweeps):
                self.sweep()
        rules.best_action(context, values, self.attractions, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        guest, action, offers = segment_of(context), scratch.action, 0
        for product in range(len(action)):
            offers += action[product]
        if offers == 0:
            return
        if count and action[scratch.sold[0]]:
            self.purchases[guest * len(action) + scratch.sold[0]] += 1.0
        for group in range(self.n_groups[0]):
            if self.group_type[group] == guest:
                same = True
                for product in range(len(action)):
                    same &= self.group_offers[group, product] == action[product]
                if same:
                    self.group_size[group] += 1.0
                    return
        new = self.n_groups[0]
        self.n_groups[0], self.group_type[new], self.group_size[new] = new + 1, guest, 1.0
        for product in range(len(action)):
            self.group_offers[new, product] = action[product]

    def sweep(self) -> None:
        self.draw_exposure()
        for product in range(len(self.common)):
            self.move_common(product)
            for option in range(product, len(self.own), len(self.common)):
                self.move_own(option, product)
            self.trade_off(product)

    def draw_exposure(self) -> None:
        m, spare, has_spare = len(self.common), 0.0, False
        self.exposure[:] = 0.0
        for group in range(self.n_groups[0]):
            start = self.group_type[group] * m
            attractions, exposure, offers = self.attractions[start:], self.exposure[start:], self.group_offers[group]
            rate = self.no_purchase_weight
            for product in range(m):
                rate += offers[product] * attractions[product]
            if self.group_size[group] == 1.0:
                latent = -math.log(1.0 - uniform(self.stream)) / rate
            else:
                normal, spare = (spare, 0.0) if has_spare else normal_pair(self.stream)
                latent, has_spare = gamma(self.stream, self.group_size[group], normal) / rate, not has_spare
            for product in range(m):
                exposure[product] += offers[product] * latent

    def propose(self, current: float, purchases: float) -> float:
        """A symmetric step, reflected at the prior's edges. At its widest it is a fresh draw from the prior."""
        reach = min(2.0 * self.width, _STEP / math.sqrt(1.0 + purchases))
        landing = current + reach * (2.0 * uniform(self.stream) - 1.0)
        return max(min(landing, 2.0 * self.width - landing), -2.0 * self.width - landing)

    def accepts(self, log_ratio: float) -> bool:
        u = uniform(self.stream)
        return u < 1.0 + log_ratio or u < math.exp(log_ratio)

    def move_own(self, option: int, product: int) -> None:
        proposal = self.propose(self.own[option], self.purchases[option])
        attraction = self.means[option] * math.exp(self.common[product] + proposal)
        gain = self.purchases[option] * (proposal - self.own[option])
        if self.accepts(gain - self.exposure[option] * (attraction - self.attractions[option])):
            self.own[option], self.attractions[option] = proposal, attraction

    def move_common(self, product: int) -> None:
        purchases, expected = 0.0, 0.0
        for option in range(product, len(self.own), len(self.common)):
            purchases += self.purchases[option]
            expected += self.exposure[option] * self.attractions[option]
        shift = self.propose(self.common[product], purchases) - self.common[product]
        factor = math.exp(shift)
        if self.accepts(purchases * shift - expected * (factor - 1.0)):
            self.common[product] += shift
            for option in range(product, len(self.own), len(self.common)):
                self.attractions[option] *= factor

    def trade_off(self, product: int) -> None:
        """Move weight between the common term and the types' own. The data cannot tell, so the draw is exact."""
        low, high = -self.width - self.common[product], self.width - self.common[product]
        for option in range(product, len(self.own), len(self.common)):
            low, high = max(low, self.own[option] - self.width), min(high, self.own[option] + self.width)
        shift = low + (high - low) * uniform(self.stream)
        self.common[product] += shift
        for option in range(product, len(self.own), len(self.common)):
            self.own[option] -= shift


def new_chain(problem: HotelProblem, seed: int | None, sweeps: int) -> MNLChain:
    """A chain that starts from a draw of the prior, which is the posterior before any guest."""
    stream, width = new_stream(seed), problem.uncertainty
    rng = np.random.default_rng(stream)
    common, own = rng.uniform(-width, width, problem.n_products), rng.uniform(-width, width, problem.option_shape)
    return MNLChain(
        means=problem.mean_attractions.ravel(),
        width=width,
        no_purchase_weight=problem.no_purchase_weight,
        sweeps=sweeps,
        stream=stream,
        common=common,
        own=own.ravel(),
        attractions=(problem.mean_attractions * np.exp(common + own)).ravel(),
        purchases=np.zeros(problem.n_options),
        exposure=np.zeros(problem.n_options),
        n_groups=np.zeros(1, np.int64),
        group_type=np.zeros(_FIRST_GROUPS, np.int64),
        group_size=np.zeros(_FIRST_GROUPS),
        group_offers=np.zeros((_FIRST_GROUPS, problem.n_products)),
    )


def with_room(chain: MNLChain) -> tuple[MNLChain, int]:
    """The chain, enlarged if half of its room for groups is used, and how many more groups fit."""
    if 2 * chain.n_groups[0] > len(chain.group_type):
        tables = {name: getattr(chain, name) for name in ("group_type", "group_size", "group_offers")}
        doubled: dict[str, Any] = {name: np.concatenate([table, 0 * table]) for name, table in tables.items()}
        chain = chain._replace(**doubled)
    return chain, len(chain.group_type) - int(chain.n_groups[0])
