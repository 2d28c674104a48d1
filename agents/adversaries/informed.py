"""The adversaries that see the probabilities. Both hill-climb from the named families of arrivals."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ibol_envs.arrivals import ARRIVALS
from ibol_envs.arrivals.setting import Arrivals
from ibol_envs.core import checks
from ibol_envs.core.contexts import Segments
from ibol_envs.core.scenario import Scenario
from ibol_envs.kernels.arrays import Floats
from ibol_envs.mixed.env import MIXED
from ibol_envs.mixed.markets import Drawn
from ibol_envs.mixed.ranges import Uniforms

from ..arena.planning.plan import make_env
from ..arena.playing.setup import EnvSetup, base_env
from .candidates import Candidate, Proposer
from .scoring import NO_OPTIMUM, Effort, Found, scores

LEAST_CAPACITY, LEAST_SALES = 20, 0.1
_PENALTY, _CLEAR = 10.0, 5e-4
_KEPT, _PROPOSALS = 4, 8  # Each round keeps this many of the hardest candidates, and proposes this many new ones.
_SCREEN = 4  # Proposals first play 1 / _SCREEN of the episodes. Only the hardest 1 / _SCREEN of them play all.
_RENEWAL = 128  # New episodes are drawn after this many candidates, so that the search does not overfit their luck.
_CONFIRMING = 5  # The finalists are compared on fresh episodes, this many times the usual number.


def search_informed(env: str, settings: Mapping[str, Any], agent: Any, effort: Effort) -> Found:
    """Search for the arrivals that hurt the agent most. Returns the worst named family, unless it is clearly beaten."""
    kind = type(base_env(make_env(env, settings)))
    named = {name: _setup(env, {**settings, "arrivals": name}) for name in (*kind.own_arrivals, *ARRIVALS)}
    climb = _Climb(named["triangular"], agent, effort, lambda candidate, scenario: None)
    best, earned = climb.run(0, [])
    rivals = {name: climb.judge([setup.scenario], climb.final_seeds, setup)[0] for name, setup in named.items()}
    name = min(rivals, key=lambda name: _ratio(rivals[name]))
    lead = _residuals(rivals[name]) - _residuals(earned)
    if _ratio(rivals[name]) - _ratio(earned) <= max(np.std(lead) / math.sqrt(len(lead)), _CLEAR):
        return Found({"arrivals": name}, _ratio(rivals[name]), climb.tried)
    return Found({"arrivals": best.arrivals.as_setting()}, _ratio(earned), climb.tried)


def search_market(
    env: str, settings: Mapping[str, Any], agent: Any, effort: Effort, least_sales: float | None
) -> Found:
    """Search for a market and arrivals, in the mixed environment of `env`'s sizes. Returns them as `env`'s settings."""
    setup = _mixed_setup(env, settings)
    mixed: Any = setup.scenario

    def market_of(candidate: Candidate) -> Drawn:
        uniforms = Uniforms(candidate.uniforms[None])
        drawn: Drawn = mixed.markets.draw(uniforms, np.array([mixed.arrivals.longest]))
        return drawn._replace(
            capacities=np.maximum(drawn.capacities, LEAST_CAPACITY), truth=mixed.markets.truth(drawn, uniforms)
        )

    climb = _Climb(setup, agent, effort, lambda candidate, scenario: setattr(scenario, "pinned", market_of(candidate)))
    level, stock = (math.sqrt(span.low * span.high) for span in (mixed.markets.level, mixed.markets.stock))
    usual = min(LEAST_SALES, level * min(stock, 1.0))
    climb.least_sales = setup.limit * checks.number("least_sales", usual if least_sales is None else least_sales, 0, 1)
    best, earned = climb.run(mixed.n_uniforms + mixed.n_hidden_uniforms, mixed.market_wide_columns)
    market = market_of(best)
    chosen = {"market": mixed.markets.as_setting(market)} if env in MIXED else mixed.markets.as_fixed_settings(market)
    chosen |= {"horizon": mixed.arrivals.longest, "arrivals": best.arrivals.as_setting()}
    return Found(chosen, _ratio(earned), climb.tried, best)


def _setup(env: str, settings: Mapping[str, Any]) -> EnvSetup:
    return EnvSetup(lambda: make_env(env, settings))


def _mixed_setup(env: str, settings: Mapping[str, Any]) -> EnvSetup:
    twins = {name: mixed for mixed, fixed in MIXED.items() for name in (fixed, mixed)}
    if env not in twins:
        raise ValueError(f"the market adversary has no ranges for {env}. Use the informed one, or {', '.join(twins)}")
    scenario, given = _setup(env, settings).scenario, {k: v for k, v in settings.items() if v is not None}
    known = {*base_env(make_env(twins[env], {})).defaults(), "max_episode_steps", "order"} - {"market"}
    if taken := sorted(given.keys() - known):
        raise ValueError(
            f"the market adversary chooses the market, so leave {', '.join(taken)} unset, or use the informed one"
        )
    given.pop("order", None)
    prior = {name: value for name, value in vars(scenario.problem).items() if name == "uncertainty"}
    return _setup(twins[env], {**given, **prior, "horizon": scenario.arrivals.shortest})


def _ratio(earned: Floats) -> float:
    revenue, best, _ = earned.sum(axis=0)
    return float(revenue / best) if best else NO_OPTIMUM


def _residuals(earned: Floats) -> Floats:
    residuals: Floats = (earned[:, 0] - _ratio(earned) * earned[:, 1]) / (earned[:, 1].mean() or 1.0)
    return residuals


class _Climb:
    """Hill climbing towards the agent's lowest ratio to OPT: each round tries neighbours of the hardest candidates.

    `set_market(candidate, scenario)` puts the candidate's market, if it has one, into the scenario.
    """

    def __init__(
        self, setup: EnvSetup, agent: Any, effort: Effort, set_market: Callable[[Candidate, Scenario], None]
    ) -> None:
        self._setup, self._agent, self._effort, self._set_market = setup, agent, effort, set_market
        self.final_seeds = effort.seeds(0, effort.episodes * _CONFIRMING)
        self.tried, self.least_sales = 0, 0.0

    def run(self, n_uniforms: int, market_wide: list[int]) -> tuple[Candidate, Floats]:
        """The winner, and what the agent earned on it in the final episodes."""
        effort, rng = self._effort, np.random.default_rng(self.final_seeds)
        proposer = Proposer(rng, self._setup.scenario.problem, effort.phases, n_uniforms, market_wide)
        few = -(-effort.episodes // _SCREEN)
        proposals, ranking = (
            [*effort.starts, *proposer.starts(max(5, effort.budget // (6 if n_uniforms else 4)))],
            list[tuple[float, Candidate]](),
        )
        renewed, former = -_RENEWAL, list[Candidate]()
        while proposals:
            self.tried += len(proposals)
            if renewing := self.tried >= renewed + _RENEWAL:
                seeds, renewed = effort.seeds(len(self.final_seeds) + self.tried * effort.episodes), self.tried
            screened = np.argsort(list(map(self._penalised_ratio, self._earned(proposals, seeds[:few]))), kind="stable")
            proposals = [proposals[index] for index in screened[: -(-len(proposals) // _SCREEN)]]
            if renewing:
                kept = [one for _, one in ranking]
                former, proposals, ranking = kept[:1], kept + proposals, []
            ratios = map(self._penalised_ratio, self._earned(proposals, seeds))
            ranking = [*zip(ratios, proposals, strict=True), *ranking]
            ranking = sorted(ranking, key=lambda entry: entry[0])[:_KEPT]
            effort.advance(self.tried)
            count = np.clip(effort.budget - self.tried, 0, _PROPOSALS)
            parents = np.minimum(rng.geometric(0.55, count), len(ranking)) - 1
            proposals = [proposer.neighbour_of(ranking[parent][1]) for parent in parents]
        finalists = [*(one for _, one in ranking[:3]), *former]
        finals = zip(finalists, self._earned(finalists, self.final_seeds), strict=True)
        return min(finals, key=lambda final: self._penalised_ratio(final[1]))

    def judge(self, scenarios: Sequence[Scenario], seeds: list[int], setup: EnvSetup) -> list[Floats]:
        """For each scenario, a row per seed as `scores` gives it."""
        group, earned = max(1, setup.batch_size(self._agent) // len(seeds)), []
        for first in range(0, len(scenarios), group):
            some = scenarios[first : first + group]
            instances = [scenario.replay(seed) for scenario in some for seed in seeds]
            earned += np.split(scores(setup, self._agent, instances, seeds * len(some)), len(some))
        return earned

    def _penalised_ratio(self, earned: Floats) -> float:
        """What the search minimises: the ratio to OPT, plus a penalty if OPT is worth under `least_sales` sales."""
        shortfall = 1.0 - earned[:, 2].mean() / self.least_sales if self.least_sales else 0.0
        return _ratio(earned) + _PENALTY * max(0.0, float(shortfall))

    def _earned(self, candidates: Sequence[Candidate], seeds: list[int]) -> list[Floats]:
        return self.judge(list(map(self._scenario, candidates)), seeds, self._setup)

    def _scenario(self, candidate: Candidate) -> Scenario:
        scenario = copy.copy(self._setup.scenario)
        horizon = scenario.arrivals.shortest, scenario.arrivals.longest
        segmented = isinstance(scenario.problem.context_kind, Segments)
        scenario.arrivals = Arrivals(candidate.arrivals, horizon, segmented=segmented)
        vars(scenario)["families"] = None
        self._set_market(candidate, scenario)
        return scenario
