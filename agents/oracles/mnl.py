"""The hotel's posterior, sampled by a Markov chain that is carried from guest to guest.

Type x's attraction to product j is v_xj = mean_xj · exp(common_j + own_xj), with both terms uniform on ±width a priori.
Guests of one type who saw one assortment form a group g of n_g, and the likelihood is

    Π v_xj^purchases_xj / Π_g (v_0 + Σ_{j in g} v_xj)^n_g.

Given a latent G_g ~ Gamma(n_g, rate v_0 + Σ v), it factors into Π v^purchases · exp(−v · exposure), where exposure_xj
sums G over the groups that saw j. Given the common terms, the types are independent, and a guest needs only their own.
So a sweep renews the guest's type: it draws its groups' G, then makes Metropolis moves that each cost one exponential.
It also moves a third of the common terms, in turn, and each time round renews one more type, in turn.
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
from ibol_envs.kernels.streams import gamma, new_stream, uniform

SWEEPS = 3
_GROUPS, _SWEEPS = 0, 1
_FIRST_GROUPS = 512
_WIDE = 2.0
"""Under a wider prior the chain mixes more slowly, so each sweep is made twice."""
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
    reach: Floats
    counters: Ints
    last_group: Ints
    """Each type's latest group, or -1. `earlier_group` leads from there to its others."""
    earlier_group: Ints
    group_size: Floats
    group_offers: Floats

    @property
    def indices(self) -> Floats:
        return self.attractions

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        if rules.relevant(context, values, scratch.options):
            self.sweep_for(segment_of(context))
        rules.best_action(context, values, self.attractions, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        guest, action, offers = segment_of(context), scratch.action, 0
        for product in range(len(action)):
            offers += action[product]
        if offers == 0:
            return
        if count and action[scratch.sold[0]]:
            option = guest * len(action) + scratch.sold[0]
            self.purchases[option] += 1.0
            self.reach[option] = self.reach_after(self.purchases[option])
        group = self.group_of(guest, action)
        self.group_size[group] += 1.0
        self.expose(guest, group, 1.0)  # Sums of G are Gammas too, so the new guest adds their own.

    def learn_from_history(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        """The chain must follow the posterior as it narrows, as it does between guests."""
        self.learn(rules, context, count, scratch)
        self.sweep_for(segment_of(context))

    def sweep_for(self, guest: int) -> None:
        for _ in range(self.sweeps * (1 + (self.width > _WIDE)) * (self.width > 0.0)):
            self.sweep(guest)

    def group_of(self, guest: int, action: Ints) -> int:
        group = self.last_group[guest]
        while group >= 0:
            same = True
            for product in range(len(action)):
                same &= self.group_offers[group, product] == action[product]
            if same:
                return int(group)
            group = self.earlier_group[group]
        new = self.counters[_GROUPS]
        self.counters[_GROUPS], self.earlier_group[new], self.last_group[guest] = new + 1, self.last_group[guest], new
        for product in range(len(action)):
            self.group_offers[new, product] = action[product]
        return int(new)

    def sweep(self, guest: int) -> None:
        turn, self.counters[_SWEEPS] = self.counters[_SWEEPS], self.counters[_SWEEPS] + 1
        for product in range(turn % SWEEPS, len(self.common), SWEEPS):
            self.move_common(product)
            self.trade_off(product)
        for other in range(1 + (turn % SWEEPS == 0)):
            self.renew((turn // SWEEPS) % len(self.last_group) if other else guest)

    def renew(self, guest: int) -> None:
        m, group = len(self.common), self.last_group[guest]
        self.exposure[guest * m : guest * m + m] = 0.0
        while group >= 0:
            self.expose(guest, group, self.group_size[group])
            group = self.earlier_group[group]
        for product in range(m):
            self.move_own(guest * m + product, product)

    def expose(self, guest: int, group: int, guests: float) -> None:
        m, rate = len(self.common), self.no_purchase_weight
        attractions, exposure, offers = (
            self.attractions[guest * m :],
            self.exposure[guest * m :],
            self.group_offers[group],
        )
        for product in range(m):
            rate += offers[product] * attractions[product]
        latent = gamma(self.stream, guests) / rate
        for product in range(m):
            exposure[product] += offers[product] * latent

    def reach_after(self, purchases: float) -> float:
        return min(2.0 * self.width, _STEP / math.sqrt(1.0 + purchases))

    def propose(self, current: float, reach: float) -> float:
        """A symmetric step, reflected at the prior's edges. At its widest it is a fresh draw from the prior."""
        landing = current + reach * (2.0 * uniform(self.stream) - 1.0)
        return max(min(landing, 2.0 * self.width - landing), -2.0 * self.width - landing)

    def accepts(self, log_ratio: float) -> bool:
        u = uniform(self.stream)
        return u < 1.0 + log_ratio or u < math.exp(log_ratio)

    def move_own(self, option: int, product: int) -> None:
        proposal = self.propose(self.own[option], self.reach[option])
        attraction = self.means[option] * math.exp(self.common[product] + proposal)
        gain = self.purchases[option] * (proposal - self.own[option])
        if self.accepts(gain - self.exposure[option] * (attraction - self.attractions[option])):
            self.own[option], self.attractions[option] = proposal, attraction

    def move_common(self, product: int) -> None:
        purchases, expected = 0.0, 0.0
        for option in range(product, len(self.own), len(self.common)):
            purchases += self.purchases[option]
            expected += self.exposure[option] * self.attractions[option]
        shift = self.propose(self.common[product], self.reach_after(purchases)) - self.common[product]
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
        reach=np.full(problem.n_options, min(2.0 * width, _STEP)),
        counters=np.zeros(2, np.int64),
        last_group=np.full(problem.context_kind.size, -1),
        earlier_group=np.zeros(_FIRST_GROUPS, np.int64),
        group_size=np.zeros(_FIRST_GROUPS),
        group_offers=np.zeros((_FIRST_GROUPS, problem.n_products)),
    )


def room_in(chain: MNLChain) -> int:
    """How many more groups fit."""
    return len(chain.group_size) - chain.counters.item(_GROUPS)


def is_crowded(chain: MNLChain) -> bool:
    return 2 * chain.counters.item(_GROUPS) > len(chain.group_size)


def with_room(chain: MNLChain) -> MNLChain:
    """The chain, with twice the room for groups if it is crowded."""
    tables = ("earlier_group", "group_size", "group_offers") if is_crowded(chain) else ()
    doubled: dict[str, Any] = {name: np.concatenate([table := getattr(chain, name), 0 * table]) for name in tables}
    return chain._replace(**doubled)
