"""A scenario whose every episode has a market of its own."""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..arrivals.ranked import FAMILIES
from ..arrivals.setting import Arrivals
from ..core import checks
from ..core.contexts import Segments
from ..core.instance import Instance
from ..core.matches import differences
from ..core.problem import Problem
from ..core.scenario import Rows, Scenario
from ..kernels.arrays import Floats, Ints, Words
from ..kernels.generators import Generators
from .customers import Families
from .markets import Drawn, Markets
from .ranges import Uniforms


class MixedScenario(Scenario):
    """Draws a market for each episode. `problem` is `pinned`, or else the middle market; all have its sizes.

    Attributes:
        pinned: The one market of every episode, if there is one.
        families: Draws the customers if `arrivals` is unset or names built-in families. Otherwise None.
    """

    arrivals: Arrivals
    varies = True

    def __init__(
        self,
        markets: Markets,
        arrivals: Any,
        horizon: Any,
        market: Any,
        stream: str,
        reveal_horizon: bool,
        kind: Callable[..., Instance],
    ) -> None:
        names = list(FAMILIES) if arrivals is None else [arrivals] if isinstance(arrivals, str) else arrivals
        named = (
            isinstance(names, list | tuple)
            and len(names) > 0
            and all(isinstance(n, str) and n in FAMILIES for n in names)
        )
        if (
            not named
            and isinstance(arrivals, list | tuple)
            and all(isinstance(name, str) for name in arrivals)
            and (not arrivals or FAMILIES.keys() & arrivals)
        ):
            checks.all_known("family in arrivals", arrivals or [""], FAMILIES)
        grouped = markets.population.grouped(markets.problem)
        customers = Arrivals(
            "iid" if named else arrivals,
            horizon,
            segmented=isinstance(grouped.context_kind, Segments),
            default_horizon=markets.usual_horizon,
            segment_names=grouped.type_names,
        )
        if not isinstance(stream, str):
            raise ValueError(f"stream must be text, such as 'validation', not {stream!r}")
        self._salt = np.frombuffer(hashlib.sha256(stream.encode()).digest(), "<u8")[:3].astype(np.uint64)
        self.pinned = None if market is None else markets.read(market)
        middle = markets.draw(counted := Uniforms(None), np.array([customers.typical_horizon]))
        self.n_uniforms, self.market_wide_columns = counted.used, counted.market_wide
        markets.truth(middle, counted := Uniforms(None))
        self.n_hidden_uniforms = counted.used
        problem = markets.problem_of(self.pinned or middle)
        super().__init__(problem, customers, self._no_truth, reveal_horizon, kind, population=markets.population)
        self.markets = dataclasses.replace(markets, problem=self.problem)
        self.families = Families(names, self.grouped) if named else None

    def with_problem(self, problem: Problem) -> Self:
        other = super().with_problem(problem)
        other.markets = dataclasses.replace(self.markets, problem=problem)
        return other

    @staticmethod
    def _no_truth(rng: Generator) -> Floats:
        raise ValueError("a mixed scenario draws the truth together with its market. Use draw or replay")

    @property
    def draws_rows(self) -> bool:
        return self.families is not None

    def draw(self, rng: Generator) -> Instance:
        keys = rng.bit_generator.random_raw((1, 3)) ^ self._salt
        horizons, drawn = self._markets(keys[:, 2])
        truth, problem = self._truth(keys[:, 0], drawn), self._problem_of(drawn, int(horizons[0]))
        if self.families:
            words = self._customers(keys, horizons, drawn, truth)[0]
        else:
            market = self.population.market(problem, truth[0])
            arrivals = self.arrivals.customers(np.random.default_rng(keys[0, 1]), int(horizons[0]), market)
            words = self.population.customers_of(arrivals, truth[0], keys[0, 2])
        return self.instance_type(problem, words, truth[0], keys[0, 2])

    def draw_rows(self, keys: Words) -> Rows:
        keys, layout = keys ^ self._salt, self.problem.layout
        horizons, drawn = self._markets(keys[:, 2])
        truth, observations = self._truth(keys[:, 0], drawn), np.tile(layout.initial, (len(keys), 1))
        for name, values in self.markets.shown(drawn).items():
            observations[:, layout.slices[name]] = values
        words = self._customers(keys, horizons, drawn, truth)
        return Rows(words, horizons, truth, keys[:, 2], drawn.capacities, drawn.rewards, observations)

    def instance_of(
        self, words: Words, truth: Floats, key: np.uint64, stock: tuple[Ints, Floats] | None = None
    ) -> Instance:
        if stock is None or self.markets.chances_are_public:
            drawn = self._markets(np.array([key]))[1]
        else:
            drawn = Drawn(stock[0][None], stock[1][None], truth[None])
        return self.instance_type(self._problem_of(drawn, len(words)), words, truth, key)

    def family_of(self, seed: int) -> str:
        if self.families is None:
            return super().family_of(seed)
        keys = np.random.default_rng(seed).bit_generator.random_raw((1, 3)) ^ self._salt
        return self.families.names[int(self.families.choose(Generators.seeded(keys[:, 1]))[0])]

    def differences_from(self, problem: Problem) -> list[str]:
        differing = [fact for fact in differences(self.problem, problem) if fact not in self.problem.market_facts]
        if problem.sells_units or differing:
            return differing
        # The rows of a network share the fare by which prices are shown, and the ticks in which seats are counted.
        whole = problem.capacities.dtype.kind == "i" and problem.capacities.all()
        return ["its top fare"] * int(problem.rewards.max() != self.problem.rewards.max()) + ["capacities"] * (
            not whole
        )

    def _markets(self, keys: Words) -> tuple[Ints, Drawn]:
        """Each key's horizon and market. These keys also seed the episodes' luck, so no other seed need be stored."""
        generators = Generators.seeded(keys)
        horizons = generators.integers(self.arrivals.shortest, self.arrivals.longest + 1)
        if self.pinned:
            return horizons, Drawn._make(
                None if part is None else np.repeat(part, len(keys), axis=0) for part in self.pinned
            )
        return horizons, self.markets.draw(Uniforms(generators.uniform(0.0, 1.0, (self.n_uniforms,))), horizons)

    def _customers(self, keys: Words, horizons: Ints, drawn: Drawn, truth: Floats) -> Words:
        assert self.families is not None
        generators, population = Generators.seeded(keys[:, 1]), self.population
        arrivals = self.families.draw(generators, horizons, drawn.rewards, population.group_truth(truth))
        return population.customers(arrivals, horizons, truth, keys[:, 2])

    def _truth(self, keys: Words, drawn: Drawn) -> Floats:
        hidden = (
            Generators.seeded(keys).uniform(0.0, 1.0, (self.n_hidden_uniforms,)) if self.n_hidden_uniforms else None
        )
        return np.ascontiguousarray(self.markets.truth(drawn, Uniforms(hidden)))

    def _problem_of(self, drawn: Drawn, horizon: int) -> Problem:
        problem = self.markets.problem_of(drawn)
        return problem.with_horizon(horizon) if self.reveal_horizon else problem
