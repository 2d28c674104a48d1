"""A scenario: a problem, an arrival process and a way to draw the hidden parameters. Each reset draws an instance."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, cast

import numpy as np
from numpy.random import Generator

from ..kernels.arrays import Floats, Ints, Singles, Words
from ..kernels.generators import Generators, agrees_with_numpy, is_side_by_side
from . import checks
from .contexts import ContextKind
from .instance import Instance
from .market import Market
from .matches import differences, flat_truth
from .model_check import check_model, is_built_in
from .population import UNGROUPED, Population
from .problem import Problem


class Customers(Protocol):
    """Who comes. `arrivals.setting.Arrivals` is one."""

    shortest: int
    longest: int

    @property
    def typical_horizon(self) -> float: ...

    def fit(self, kind: ContextKind) -> None: ...

    def draw(self, rng: Generator, market: Market) -> Words: ...


class Rows(NamedTuple):
    """Episodes drawn together, a row each. Of the last three, one row may stand for all."""

    words: Words
    horizons: Ints
    truth: Floats
    keys: Words
    capacities: Ints
    prices: Floats
    observations: Singles


@dataclass
class Scenario:
    problem: Problem
    arrivals: Customers
    draw_truth: Callable[[Generator], Floats]
    reveal_horizon: bool = False
    instance_type: Callable[..., Instance] = Instance
    population: Population = field(default=UNGROUPED, kw_only=True)
    varies: ClassVar[bool] = False
    """Whether episodes differ in `problem.market_facts`."""

    def __post_init__(self) -> None:
        self.arrivals.fit(self.grouped.context_kind)
        if checks.flag("reveal_horizon", self.reveal_horizon):
            self.problem = self.problem.with_horizon(self.arrivals.longest)

    @property
    def grouped(self) -> Problem:
        """The problem as arrival processes see it."""
        return self.population.grouped(self.problem)

    def with_delay(self, delay: int) -> Self:
        """The same episodes, with answers that come `delay` customers late."""
        return self.with_problem(self.problem.with_delay(delay))

    def with_problem(self, problem: Problem) -> Self:
        """The same episodes under a variant of the problem, which differs in its delay or in what it shows."""
        other = copy.copy(self)
        other.problem = problem
        return other

    def draw(self, rng: Generator) -> Instance:
        """Parameters, arrivals and luck each have a stream, so changing how one is drawn leaves the others alone."""
        keys = rng.bit_generator.random_raw(3)
        truth = flat_truth(self.problem, self.draw_truth(np.random.default_rng(keys[0])))
        check_model(self.problem, truth)
        arrivals = self.arrivals.draw(np.random.default_rng(keys[1]), self.population.market(self.problem, truth))
        words = self.population.customers_of(arrivals, truth, keys[2])
        return self.instance_type(self._told(len(words)), words, truth, keys[2])

    @property
    def draws_rows(self) -> bool:
        """Whether `draw_rows` gives what `draw` would."""
        usual = type(self).draw is Scenario.draw and is_built_in(self.problem)
        parts = is_side_by_side(self.draw_truth) and is_side_by_side(self.arrivals.draw)
        return usual and parts and agrees_with_numpy()

    def draw_rows(self, keys: Words) -> Rows:
        """The episodes of generators whose next three words are these."""
        problem, draw_truth, arrivals = self.problem, cast(Any, self.draw_truth), cast(Any, self.arrivals)
        drawn = draw_truth(Generators.seeded(keys[:, 0]))
        drawn = drawn if drawn.ndim > len(problem.option_shape) else drawn[None]  # A fixed truth serves every row.
        truth, stock = np.broadcast_to(drawn, (len(keys), *drawn.shape[1:])).reshape(len(keys), -1), problem.new_stock()
        words, horizons = arrivals.draw_rows(keys[:, 1], problem, truth, self.population)
        words = self.population.customers(words, horizons, truth, keys[:, 2])
        return Rows(words, horizons, truth, keys[:, 2], stock.capacities, stock.rewards, problem.layout.initial)

    def instance_of(
        self, words: Words, truth: Floats, key: np.uint64, stock: tuple[Ints, Floats] | None = None
    ) -> Instance:
        """One of the rows that it has drawn. Its capacities and prices, as `stock`, may spare drawing them again."""
        return self.instance_type(self._told(len(words)), words, truth, key)

    def accepted(self, instance: Instance) -> Instance:
        """An instance from elsewhere, once it is known to fit. It takes this scenario's delay and observations."""
        if not isinstance(instance, Instance):
            raise ValueError(f"options['instance'] must be an env.unwrapped.instance, not {type(instance).__name__}")
        differing = ["horizon"] * (instance.horizon > self.arrivals.longest) + self.differences_from(instance.problem)
        if differing:
            raise ValueError(
                "options['instance'] must come from an environment with the same settings. "
                f"This one differs in {', '.join(differing)}"
            )
        check_model(self.problem, instance.truth)
        ours, problem = self.problem, instance.problem
        if problem.delay != ours.delay:
            problem = problem.with_delay(ours.delay)
        shown = ours.shows_history, ours.shows_estimates, ours.shows_pending
        if (problem.shows_history, problem.shows_estimates, problem.shows_pending) != shown:
            problem = problem.showing(*shown)
        if (problem.horizon is None) != (ours.horizon is None):
            problem = problem.with_horizon(instance.horizon if self.reveal_horizon else None)
        return instance if problem is instance.problem else replace(instance, problem=problem)

    def differences_from(self, problem: Problem) -> list[str]:
        return differences(self.problem, problem)

    def replay(self, seed: int) -> Instance:
        """The instance of `env.reset(seed=seed)`."""
        return self.draw(np.random.default_rng(seed))

    def family_of(self, seed: int) -> str:
        """The name of that instance's arrival process."""
        return str(getattr(self.arrivals, "family", type(self.arrivals).__name__))

    def is_certain(self) -> bool:
        """Whether the customers and their responses are known to be the same in every episode."""
        return all(getattr(part, "certain", False) for part in (self.arrivals, self.draw_truth))

    def _told(self, horizon: int) -> Problem:
        return self.problem.with_horizon(horizon) if self.reveal_horizon else self.problem
