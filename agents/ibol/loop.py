"""The compiled loop: Algorithm 1 against an instance, with no environment and no Python between customers."""

from typing import Any

from ibol_envs import Instance, Problem
from ibol_envs.core.step import Queue, World, new_queue, step
from ibol_envs.kernels.compiled import kernel

from ..core.algorithm import Algorithm1
from ..core.interface import is_unaltered
from ..oracles.base import CompiledOracle, is_users_compiled
from ..potentials import Potential
from .agent import IBOL, Episode


def is_compiled(agent: Any, problem: Problem) -> bool:
    """Whether `serve` would play exactly as this agent's methods do, provided that a user's Ψ has no memory."""
    if not is_unaltered(agent, IBOL):
        return False
    has_struct = is_unaltered(agent.oracle, CompiledOracle) or is_users_compiled(agent.oracle)
    built_in = is_unaltered(agent.potential, Potential)
    return has_struct and built_in and agent.oracle.compiles() and agent.potential.compiles(problem)


def serve(agent: IBOL, instance: Instance, watcher: Any, stop: int) -> int:
    """Play on, up to customer `stop` or until a part needs Python. Returns the number of customers served so far.

    `watcher` is a `@struct` with the method `after_customer(t, action, stock, revenue)`.
    """
    episode = agent._started()
    seller, start, stop = next_stretch(episode, instance, stop)
    serve_stretch(episode, seller, instance, watcher, start, stop)
    return stop


def next_stretch(episode: Episode, instance: Instance, stop: int) -> tuple[Algorithm1, int, int]:
    """Run the Python that the next customers need. Returns the seller, and where those customers start and stop."""
    start = int(episode.tracker.served[0])
    seller, room = prepared_seller(episode, start, episode.potential.slot.part.local)
    coming = instance.words[start : min(stop, start + room)]
    stop = episode.tracker.served[0] = start + episode.oracle.slot.part.preview(coming, start)
    return seller, start, int(stop)


def prepared_seller(episode: Episode, served: int, local: bool) -> tuple[Algorithm1, int]:
    """The seller, and how many more customers it can serve before a part needs Python.

    `local` promises that values change only for the resources of the oracle's own offers, which allows its fast path.
    """
    tracker, potential, oracle = episode.tracker, episode.potential.slot.part, episode.oracle.slot.part
    room = oracle.prepare()
    prices, priced = potential.for_loop(tracker.stock, served, oracle)
    return Algorithm1(tracker.holding(prices), oracle.for_loop(local), tracker.state), min(room, priced)


def serve_stretch(episode: Episode, seller: Any, instance: Instance, watcher: Any, start: int, stop: int) -> None:
    """`seller` is that of `next_stretch`, or one that wraps it."""
    problem = instance.problem
    if problem.delay and episode.queue is None:
        episode.queue = new_queue(problem.delay, instance.horizon, problem.action_length)
    _serve(seller, World(instance.words, instance.truth, instance.key), episode.queue, watcher, start, stop)
    episode.oracle.slot.part.confirm()


@kernel
def _serve(seller: Algorithm1, world: World, queue: Queue | None, watcher: Any, start: int, stop: int) -> None:
    rules, stock, _, stale, scratch = seller.state
    stale[0] = True
    for t in range(start, stop):  # Line 3.
        revenue = step(rules, world, seller, stock, scratch, queue, 0, t)
        watcher.after_customer(t, scratch.action, stock, revenue)
