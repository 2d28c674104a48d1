"""Oracles that do not learn: one is told the truth, one keeps to the prior, and one plays at random."""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import HotelProblem, Instance, Problem
from ibol_envs.core import checks
from ibol_envs.core.contexts import Features, own_chance
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct
from ibol_envs.kernels.streams import new_stream, uniform

from .base import CompiledOracle, OracleState, checked_features, require_probabilities


@struct
class KnownState(NamedTuple):
    parameters: Floats

    @property
    def indices(self) -> Floats:
        return self.parameters

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        rules.best_action(context, values, self.parameters, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        pass


_SHIFT, _NEXT = range(2)


@struct
class KnownCustomers(NamedTuple):
    """For customers with features. `customers` are the instance's, with their chances.

    The customer of step t is row t − 1 + `places[_SHIFT]`. That shift is 0 unless a user's loop skips or repeats
    customers. `places[_NEXT]` is the row after the last one met.
    """

    customers: Words
    indices: Floats
    places: Ints

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        self.places[_NEXT] = step + self.places[_SHIFT]
        for product in range(len(self.indices)):
            self.indices[product] = own_chance(self.customers[self.places[_NEXT] - 1], len(self.indices), product)
        rules.best_action(context, values, self.indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        pass


class Known(CompiledOracle):
    """Plays the best action under the true parameters, or the customer's own chances. It does not look ahead."""

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        self.previews = problem.has_features
        return KnownState(np.full(problem.n_options, np.nan))

    def reveal(self, instance: Instance) -> None:
        if not self.previews:
            self.state.parameters[:] = instance.parameters.ravel()
        elif instance.problem.context_kind == self.problem.context_kind:
            self.state = KnownCustomers(instance.words, np.zeros(self.problem.n_products), np.zeros(2, np.int64))
        else:
            raise ValueError("reveal takes an instance of the problem that the agent was reset with")

    def preview(self, contexts: Words, served: int) -> int:
        if self.previews and len(contexts):
            self.consult(0)
            self.state.places[_SHIFT] = self._find(contexts[0], served + self.state.places[_SHIFT]) - served
        return len(contexts)

    def predict(self, features: Any) -> Floats:
        """Rows × products: the true chances of customers of the instance, who are usually the latest, in order."""
        self.consult(0)
        kind, (customers, _, places) = self.problem.context_kind, self.state
        assert isinstance(kind, Features)
        contexts = kind.pack("features", checked_features(self.problem, features))
        rows = np.arange(places[_NEXT] - len(contexts), places[_NEXT]) % len(customers)
        for at in np.flatnonzero((kind.unpack(customers[rows]) != kind.unpack(contexts)).any(axis=1)):
            rows[at] = self._find(contexts[at], rows[at])
        return kind.chances_of(customers[rows])

    def _find(self, context: Words, expected: int) -> int:
        """The next customer with these features. Two such may have other chances, so the order matters."""
        unpack = self.problem.context_kind.unpack
        features, wanted = unpack(self.state.customers), unpack(context)
        if expected < len(features) and (features[expected] == wanted).all():
            return expected
        if not len(alike := np.flatnonzero((features == wanted).all(axis=1))):
            raise ValueError(
                "this agent knows the chances of its instance's customers only, and this is none of them. After each "
                "env.reset(), call agent.reset and agent.reveal(env.unwrapped.instance)"
            )
        return int(alike[np.searchsorted(alike, expected) % len(alike)])

    def compiles(self) -> bool:
        return True

    def consult(self, step: int) -> None:
        if type(self.state) is KnownState and math.isnan(self.state.parameters[0]):
            raise RuntimeError("this agent needs the truth: call agent.reveal(env.unwrapped.instance) after reset")

    def estimates(self) -> Floats:
        self.consult(0)
        kind = self.problem.context_kind
        if isinstance(kind, Features):
            means: Floats = kind.chances_of(self.state.customers).mean(axis=0)
            return means
        return np.array(self.state.parameters)


@struct
class PriorState(NamedTuple):
    """A draw is uniform on [0, 1] where `width` is negative, and else the hotel's."""

    centre: Floats
    width: float
    stream: Words
    sample: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        for position in range(rules.relevant(context, values, scratch.options) if self.width else 0):
            option, u = scratch.options[position], uniform(self.stream)
            if self.width > 0.0:
                u = self.centre[option] * math.exp(2.0 * self.width * (u + uniform(self.stream) - 1.0))
            self.sample[option] = u
        rules.best_action(context, values, self.sample, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        pass


class Prior(CompiledOracle):
    """`Thompson` that never learns. It plays a new draw from the prior for each customer, or else its centre."""

    def __init__(self, draws: bool = True) -> None:
        self.draws = checks.flag("draws", draws)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        if isinstance(problem, HotelProblem):
            centre, width = problem.mean_attractions.ravel(), problem.uncertainty
        else:
            require_probabilities(problem, "the prior oracle")
            centre, width = np.full(problem.n_options, 0.5), -1.0
        return PriorState(centre, width if self.draws else 0.0, new_stream(seed), centre.copy())

    def estimates(self) -> Floats:
        return np.array(self.state.centre)


@struct
class UniformState(NamedTuple):
    stream: Words

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        rules.random_action(context, values, self.stream, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        pass


class Uniform(CompiledOracle):
    """Chooses uniformly among the actions that offer something of value."""

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        return UniformState(new_stream(seed))
