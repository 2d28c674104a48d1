"""Plays many candidate weights of `ibol-learned` on one market, and reports what each sold.

An environment ties luck to the customer, so two candidates that differ once learn different things from then on. Here
luck is tied to the offer: the n-th time that it is made to a segment has the same luck for all. No draw is used twice
in an episode, so its law is the environment's, and the candidates' differences hold less noise.
"""

from typing import Any

import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.contexts import segment_of
from ibol_envs.core.episodes import respond
from ibol_envs.kernels.arrays import Floats, Ints
from ibol_envs.kernels.compiled import kernel

from ..core.tracker import Books, Tracker
from ..ibol.agent import World, learn, offer
from ..learned.index import LearnedIndex
from ..learned.policy_file import PolicyFile
from ..learned.potential import LearnedPotential


class Candidates:
    """`weights` has a row of each part's for each candidate. They take the place of the policy's own."""

    def __init__(self, policy: PolicyFile, weights: dict[str, Floats], markets_differ: bool) -> None:
        self._potential, self._index = LearnedPotential(policy), LearnedIndex(policy)
        self._markets_differ = markets_differ
        self._weights = weights[LearnedPotential.role], weights[LearnedIndex.role]
        self._built_for: Problem | None = None

    def revenues(self, instance: Instance) -> Floats:
        problem, revenues = instance.problem, np.zeros(len(self._weights[0]))
        if self._markets_differ or self._built_for is None or self._built_for.horizon != problem.horizon:
            offers, self._built_for = problem.mask_length if problem.action_length == 1 else 1, problem
            self._made = np.zeros((len(problem.type_names) or 1, offers), np.int64)
            self._states = self._potential.build(problem), self._index.build(problem, None), Tracker(problem).books
        world = World(instance.words, instance.truth, instance.key)
        _play_each(*self._states, world, self._made, *self._weights, revenues)
        return revenues


@kernel
def _play_each(
    potential: Any, index: Any, books: Books, world: World, made: Ints, potentials: Floats, indices: Floats, out: Floats
) -> None:
    rules, stock, action, (segments, offers) = books.rules, books.stock, books.scratch.action, made.shape
    for candidate in range(len(out)):
        potential.start_over(potentials[candidate])
        index.start_over(indices[candidate])
        stock.used[:], made[:] = 0, 0
        for t in range(len(world.contexts)):
            context = world.contexts[t]
            offer(potential, index, books, context, t + 1, t == 0)
            segment, chosen = segment_of(context) * (segments > 1), action[0] * (offers > 1)
            draw = (made[segment, chosen] * segments + segment) * offers + chosen
            made[segment, chosen] += 1
            n_sold = respond(rules, world.truth, world.key, draw, context, stock, action, books.scratch.sold)
            out[candidate] += learn(potential, index, books, context, n_sold)
