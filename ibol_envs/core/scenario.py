"""A scenario: a problem, an arrival process and a way to draw the hidden parameters. Each reset draws an instance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from ..kernels.arrays import Floats, Words
from . import checks
from .contexts import ContextKind
from .instance import Instance
from .market import Market
from .problem import Problem


class Customers(Protocol):
    """Who comes. `arrivals.setting.Arrivals` is one."""

    shortest: int
    longest: int

    @property
    def typical_horizon(self) -> float: ...

    def fit(self, kind: ContextKind) -> None: ...

    def draw(self, rng: Generator, market: Market) -> Words: ...


@dataclass
class Scenario:
    problem: Problem
    arrivals: Customers
    draw_truth: Callable[[Generator], Floats]
    reveal_horizon: bool = False
    instance_type: type[Instance] = Instance

    def __post_init__(self) -> None:
        self.arrivals.fit(self.problem.context_kind)
        if checks.flag("reveal_horizon", self.reveal_horizon):
            self.problem = self.problem.with_horizon(self.arrivals.longest)

    def draw(self, rng: Generator) -> Instance:
        """Parameters, arrivals and luck each have a stream, so changing how one is drawn leaves the others alone."""
        keys = rng.bit_generator.random_raw(3)
        truth = np.ascontiguousarray(self.draw_truth(np.random.default_rng(keys[0])), np.float64).ravel()
        words = self.arrivals.draw(np.random.default_rng(keys[1]), Market(self.problem, truth))
        problem = self.problem.with_horizon(len(words)) if self.reveal_horizon else self.problem
        return self.instance_type(problem, words, truth, keys[2])

    def accepted(self, instance: Instance) -> Instance:
        """Confirm that an instance from elsewhere fits, since kernels check no bounds."""

        def traits(problem: Problem) -> tuple[Any, ...]:
            return type(problem), problem.option_shape, problem.capacities.tolist(), problem.rewards.tolist()

        fits = isinstance(instance, Instance) and traits(instance.problem) == traits(self.problem)
        if not fits or instance.horizon > self.arrivals.longest:
            raise ValueError("options['instance'] must come from an environment with the same settings")
        return instance

    def replay(self, seed: int) -> Instance:
        """The instance of `env.reset(seed=seed)`."""
        return self.draw(np.random.default_rng(seed))
