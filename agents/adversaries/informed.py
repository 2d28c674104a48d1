"""The adversaries that know the true probabilities, though never the agent's draws or the customers' luck.

Their arrivals go by rank, such as "customers for the most valuable product come last", so they adapt to each episode's
probabilities. Both searches hill-climb from the named families of arrivals, such as `triangular`.
"""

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
from .scoring import OPTIMUM, REVENUE, SALES, Effort, Found, ratio_of, score_each

LEAST_CAPACITY = 20  # Of each resource in a market that the search chooses.
LEAST_SALES = (
    0.1  # By default, OPT must be worth a top sale to this share of the customers, or the search is penalised.
)
_PENALTY = 10.0  # Added to the ratio of a market whose OPT is 0, and less of it as OPT nears that least worth.
_CLEAR = 5e-4  # The smallest difference in ratio that counts.
_KEPT, _PROPOSALS = 4, 8  # Each round keeps this many of the hardest candidates, and proposes this many new ones.
_SCREEN = 4  # Proposals first play 1 / _SCREEN of the episodes. Only the hardest 1 / _SCREEN of them play all.
_RENEWAL = 128  # New episodes are drawn after this many candidates, so that the search does not overfit their luck.
_CONFIRMING = 5  # The finalists are compared on fresh episodes, this many times the usual number.


def search_informed(env: str, settings: Mapping[str, Any], agent: Any, effort: Effort) -> Found:
    """Search for the arrivals that hurt the agent most.

    Returns the worst named family, unless the search has beaten it by a standard error.
    """
    kind = type(base_env(make_env(env, settings)))
    named = {name: _setup(env, {**settings, "arrivals": name}) for name in (*kind.own_arrivals, *ARRIVALS)}
    climb = _Climb(named["triangular"], agent, effort, lambda candidate, scenario: None)  # It replaces the arrivals.
    winner, scores = climb.run(n_uniforms=0, market_wide=[])
    rivals = {name: climb.judge([setup.scenario], climb.final_seeds, setup)[0] for name, setup in named.items()}
    name = min(rivals, key=lambda name: ratio_of(rivals[name]))
    if ratio_of(rivals[name]) - ratio_of(scores) <= max(_error_of_difference(rivals[name], scores), _CLEAR):
        return Found({"arrivals": name}, ratio_of(rivals[name]), climb.tried)
    return Found({"arrivals": winner.arrivals.as_setting()}, ratio_of(scores), climb.tried)


def search_market(
    env: str, settings: Mapping[str, Any], agent: Any, effort: Effort, least_sales: float | None
) -> Found:
    """Search for a market and arrivals, and return them as `env`'s settings.

    An environment's mixed version draws its market from a row of uniform numbers. The search moves that row.
    """
    setup = _mixed_setup(env, settings)
    mixed: Any = setup.scenario

    def market_of(candidate: Candidate) -> Drawn:
        uniforms = Uniforms(candidate.uniforms[None])
        drawn: Drawn = mixed.markets.draw(uniforms, np.array([mixed.arrivals.longest]))
        return drawn._replace(
            capacities=np.maximum(drawn.capacities, LEAST_CAPACITY), truth=mixed.markets.truth(drawn, uniforms)
        )

    climb = _Climb(setup, agent, effort, lambda candidate, scenario: setattr(scenario, "pinned", market_of(candidate)))
    if least_sales is None:  # At most the share of customers who buy in the middle of the ranges.
        level, stock = (math.sqrt(span.low * span.high) for span in (mixed.markets.level, mixed.markets.stock))
        least_sales = min(LEAST_SALES, level * min(stock, 1.0))
    climb.fewest_sales = setup.limit * checks.number("least_sales", least_sales, 0, 1)
    winner, scores = climb.run(mixed.n_uniforms + mixed.n_hidden_uniforms, mixed.market_wide_columns)
    market = market_of(winner)
    chosen = {"market": mixed.markets.as_setting(market)} if env in MIXED else mixed.markets.as_fixed_settings(market)
    chosen |= {"horizon": mixed.arrivals.longest, "arrivals": winner.arrivals.as_setting()}
    return Found(chosen, ratio_of(scores), climb.tried, winner)


def _setup(env: str, settings: Mapping[str, Any]) -> EnvSetup:
    return EnvSetup(lambda: make_env(env, settings))


def _mixed_setup(env: str, settings: Mapping[str, Any]) -> EnvSetup:
    """The mixed version of `env`, at its shortest horizon. The search chooses the order of the customers."""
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
    prior = {name: value for name, value in vars(scenario.problem).items() if name == "uncertainty"}  # The hotel's.
    return _setup(twins[env], {**given, **prior, "horizon": scenario.arrivals.shortest})


def _error_of_difference(one: Floats, other: Floats) -> float:
    """The standard error of the difference between two candidates' ratios on the same seeds, by the delta method."""
    residuals = [
        (scores[:, REVENUE] - ratio_of(scores) * scores[:, OPTIMUM]) / (scores[:, OPTIMUM].mean() or 1.0)
        for scores in (one, other)
    ]
    return float(np.std(residuals[0] - residuals[1])) / math.sqrt(len(one))


class _Climb:
    """Hill climbing towards the agent's lowest ratio to OPT: each round tries neighbours of the hardest candidates.

    `set_market(candidate, scenario)` puts the candidate's market, if it has one, into the scenario.
    """

    def __init__(
        self, setup: EnvSetup, agent: Any, effort: Effort, set_market: Callable[[Candidate, Scenario], None]
    ) -> None:
        self._setup, self._agent, self._effort, self._set_market = setup, agent, effort, set_market
        self.final_seeds = effort.seeds(0, effort.episodes * _CONFIRMING)
        self.tried, self.fewest_sales = 0, 0.0

    def run(self, n_uniforms: int, market_wide: list[int]) -> tuple[Candidate, Floats]:
        """The winner, and its scores on `final_seeds`. The arguments are those of `Proposer`."""
        effort, rng = self._effort, np.random.default_rng(self.final_seeds)
        proposer = Proposer(rng, self._setup.scenario.grouped, effort.phases, n_uniforms, market_wide)
        proposals = [*effort.starts, *proposer.starts(max(5, effort.budget // (6 if n_uniforms else 4)))]
        ranking: list[tuple[float, Candidate]] = []  # The hardest so far, with their ratios on the present seeds.
        earlier_leader: list[Candidate] = []  # The hardest on the seeds before those, if there were any.
        next_renewal = 0
        while proposals:
            self.tried += len(proposals)
            again: list[Candidate] = []
            if self.tried >= next_renewal:
                seeds = effort.seeds(len(self.final_seeds) + self.tried * effort.episodes)
                again, ranking, next_renewal = [one for _, one in ranking], [], self.tried + _RENEWAL
                earlier_leader = again[:1]
            playing = again + self._screened(proposals, seeds)
            ranking = [*zip(self._ratios(playing, seeds), playing, strict=True), *ranking]
            ranking = sorted(ranking, key=lambda entry: entry[0])[:_KEPT]
            effort.advance(self.tried)
            count = np.clip(effort.budget - self.tried, 0, _PROPOSALS)
            parents = np.minimum(rng.geometric(0.55, count), len(ranking)) - 1  # Mostly the hardest.
            proposals = [proposer.neighbour_of(ranking[parent][1]) for parent in parents]
        finalists = [*(one for _, one in ranking[:3]), *earlier_leader]
        finals = self.judge(list(map(self._scenario, finalists)), self.final_seeds, self._setup)
        return min(zip(finalists, finals, strict=True), key=lambda final: self._penalised_ratio(final[1]))

    def judge(self, scenarios: Sequence[Scenario], seeds: list[int], setup: EnvSetup) -> list[Floats]:
        """Each scenario's scores."""
        candidates = (list(map(scenario.replay, seeds)) for scenario in scenarios)
        return list(score_each(setup, self._agent, candidates, seeds))

    def _screened(self, proposals: list[Candidate], seeds: list[int]) -> list[Candidate]:
        order = np.argsort(self._ratios(proposals, seeds[: math.ceil(len(seeds) / _SCREEN)]), kind="stable")
        return [proposals[index] for index in order[: math.ceil(len(proposals) / _SCREEN)]]

    def _ratios(self, candidates: Sequence[Candidate], seeds: list[int]) -> list[float]:
        return list(map(self._penalised_ratio, self.judge(list(map(self._scenario, candidates)), seeds, self._setup)))

    def _penalised_ratio(self, scores: Floats) -> float:
        """What the search minimises: the ratio to OPT, plus a penalty if OPT is worth under `fewest_sales` sales."""
        shortfall = 1.0 - scores[:, SALES].mean() / self.fewest_sales if self.fewest_sales else 0.0
        return ratio_of(scores) + _PENALTY * max(0.0, float(shortfall))

    def _scenario(self, candidate: Candidate) -> Scenario:
        scenario = copy.copy(self._setup.scenario)
        horizon = scenario.arrivals.shortest, scenario.arrivals.longest
        segmented = isinstance(scenario.grouped.context_kind, Segments)
        scenario.arrivals = Arrivals(candidate.arrivals, horizon, segmented=segmented)
        vars(scenario)["families"] = None  # Or a mixed scenario would draw its customers from those.
        self._set_market(candidate, scenario)
        return scenario
