"""`warm`."""

from typing import Any

from ibol_envs import Log, Problem
from ibol_envs.kernels.arrays import Array, Observation
from ibol_envs.reading.notes import warn

from ..core.history import observe_log
from ..core.interface import Agent, is_agent, is_unaltered, label_of
from ..core.registry import make
from ..guarding.agent import Guard
from ..ibol.agent import IBOL
from ..policies.batch_agent import BatchAgent, learns

MARK = " (warm)"


def warm(agent: Any, log: Log) -> Agent:
    """An agent that observes the log after each reset. That moves neither its stock nor its clock.

    The log's products, segments and features are matched to the problem's by name.

    Args:
        agent: A string for `make`, or any agent that has `observe`. It is left as it is.
        log: From `read_log` or `Live.log`. It need not have been randomised.
    """
    check_log(log)
    agent = make(agent) if isinstance(agent, str) else agent
    if not (is_agent(agent) and hasattr(agent, "observe")):
        raise ValueError(
            "warm takes an agent's name, or an agent with a method observe(observation, action, outcome) that learns "
            f"without counting a customer, not {agent!r}"
        )
    if is_unaltered(agent, BatchAgent) and not isinstance(agent, Guard) and not learns(agent):
        warn(f"{label_of(agent)} has no memory, so it learns nothing from the log.")
    name = label_of(agent).removesuffix(MARK) + MARK
    if is_unaltered(agent, IBOL) or type(agent) is Guard:  # These keep their logs themselves, and so stay compiled.
        twin = agent._without_episode()
        twin.history, twin.name = (*agent.history, log), name
        return twin  # type: ignore[no-any-return]
    return Warmed(agent, log, name)


class Warmed:
    """`warm` for any other agent. It has that agent's other attributes too, such as `reveal`."""

    def __init__(self, agent: Any, log: Log, name: str) -> None:
        self.agent, self.log, self.name = agent, log, name

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        self.agent.reset(problem, seed)
        observe_log(self.agent, self.log, problem)

    def act(self, observation: Observation) -> Any:
        return self.agent.act(observation)

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        self.agent.update(observation, action, outcome)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "agent":
            raise AttributeError(name)
        return getattr(self.agent, name)


def logs_of(agent: Any) -> list[Log]:
    """The logs that warm an agent, or a guard's advice."""
    if isinstance(agent, Warmed):
        return [*logs_of(agent.agent), agent.log]
    if isinstance(agent, Guard):
        return [*logs_of(agent.advice), *agent.history]
    return list(agent.history) if isinstance(agent, IBOL) else []


def check_log(log: Any) -> None:
    if not isinstance(log, Log):
        raise ValueError(f"log must come from ibol_envs.read_log(...) or a live system's log(), not {log!r:.80}")
