"""Plays many candidate weights of `ibol-learned` on one market, and reports what each sold.

An environment ties luck to the customer, so two candidates that differ once learn different things from then on. Here
luck is tied to the offer: the n-th time that it is made to a segment has the same luck for all. No draw is used twice
in an episode, so its law is the environment's, and the candidates' differences hold less noise. Customers with features
keep their own luck, since no two are alike.
"""

from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.contexts import segment_of
from ibol_envs.core.step import Queue, World, new_queue, step
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel
from ibol_envs.kernels.streams import uniform_at

from ..core.algorithm import Algorithm1
from ..core.holds import new_holds
from ..core.tracker import Tracker
from ..learned.loading import learned_agent
from ..learned.policy_file import PolicyFile


class _LuckByOffer(NamedTuple):
    """A `World` whose luck goes by `made`: how often each offer has been made to each segment."""

    contexts: Words
    truth: Floats
    key: np.uint64
    made: Ints

    def luck_of(self, customer: int, action: Ints) -> float:
        segments, offers = self.made.shape
        segment, chosen = segment_of(self.contexts[customer]) * (segments > 1), action[0] * (offers > 1)
        draw = (self.made[segment, chosen] * segments + segment) * offers + chosen
        self.made[segment, chosen] += 1
        return uniform_at(self.key, draw)


class Candidates:
    """`weights` has a row of each part's for each candidate. They take the place of the policy's own."""

    def __init__(self, policy: PolicyFile, weights: dict[str, Floats], markets_differ: bool) -> None:
        agent: Any = learned_agent(policy)
        self._potential, self._index = agent.potential, agent.oracle
        self._markets_differ = markets_differ
        self._weights = weights[self._potential.role], weights[self._index.role]
        self._built_for: Problem | None = None

    def revenues(self, instance: Instance, customers: int | None = None) -> Floats:
        """With `customers`, a time limit cuts the episode after that many."""
        problem, revenues = instance.problem, np.zeros(len(self._weights[0]))
        if self._markets_differ or self._built_for is None or self._built_for.horizon != problem.horizon:
            offers, self._built_for = problem.mask_length if problem.action_length == 1 else 1, problem
            self._made = np.zeros((len(problem.type_names) or 1, offers), np.int64)
            tracker = Tracker(problem, new_holds(problem, self._potential.local))
            potential = tracker.holding(self._potential.build(problem))
            self._index.reset(problem)
            self._seller = Algorithm1(potential, self._index.for_loop(local=False), tracker.state)
        hidden = instance.words, instance.truth, instance.key
        world = World(*hidden) if problem.has_features else _LuckByOffer(*hidden, self._made)
        queue = new_queue(problem.delay, instance.horizon, problem.action_length) if problem.delay else None
        _play_each(self._seller, world, self._made, queue, customers or instance.horizon, *self._weights, revenues)
        return revenues


@kernel
def _play_each(
    seller: Any,
    world: Any,
    made: Ints,
    queue: Queue | None,
    customers: int,
    potentials: Floats,
    indices: Floats,
    out: Floats,
) -> None:
    rules, stock, _, stale, scratch = seller.state
    for candidate in range(len(out)):
        seller.potential.start_over(potentials[candidate])
        seller.oracle.start_over(indices[candidate])
        stock.used[:], made[:], stale[0] = 0, 0, True
        for t in range(customers):
            out[candidate] += step(rules, world, seller, stock, scratch, queue, 0, t)
