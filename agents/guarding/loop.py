"""The compiled loop for an agent that may be a guard. It runs there if its advice does."""

from typing import Any

from ibol_envs import Instance

from ..core.interface import is_unaltered
from ..ibol import agent as ibol
from ..ibol.loop import next_stretch, serve_stretch
from .agent import Guard


def unguarded(agent: Any) -> Any:
    """A guard's advice, and any other agent itself."""
    return agent.advice if is_unaltered(agent, Guard) else agent


def unplayed_copy(agent: Any) -> Any:
    """A copy whose episodes leave no trace in this agent, so that threads can share it."""
    if isinstance(agent, Guard):
        twin = agent._without_episode()
        twin.advice = ibol.unplayed_copy(agent.advice)
        return twin
    return ibol.unplayed_copy(agent)


def serve_guarded(guard: Guard, instance: Instance, watcher: Any, stop: int) -> int:
    """`ibol.loop.serve` for a guard."""
    episode, advice = guard._running(), guard.advice._started()
    stop = min(stop, advice.tracker.served.item() + episode.oracle.slot.part.prepare())
    seller, start, stop = guard._ask(next_stretch, advice, instance, stop)
    guard._ask(serve_stretch, advice, episode.around(seller, start, stop), instance, watcher, start, stop)
    return int(stop)
