"""Who takes part. Each method is a row of the results, and has one member (an agent) for each training seed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ibol_envs.core import checks

from ..arena.planning.plan import label_agents
from ..arena.playing.clairvoyant import Clairvoyant
from ..core.interface import is_agent, is_given_truth, trained_on_truth
from ..core.registry import make
from .protocol import ENVIRONMENTS, KNOWN, PAPER, references


class Member(NamedTuple):
    """One agent in one environment. `row` labels its method, `name` labels it in the store; `agent` may be a string."""

    env: str
    row: str
    name: str
    agent: Any
    knows_truth: bool
    trained_on_truth: bool


def rows_of(agents: Any) -> dict[str, Any]:
    rows = dict(agents) if isinstance(agents, Mapping) else {} if _is_empty(agents) else label_agents(agents)
    if PAPER in rows or not isinstance(known := rows.pop(KNOWN, KNOWN), str) or known != KNOWN:
        raise ValueError(f"the rows {PAPER!r} and {KNOWN!r} are the benchmark's own. Give yours another label")
    return {str(label): entry for label, entry in rows.items()}


def members_of(rows: Mapping[str, Any], envs: Sequence[str]) -> Iterator[Member]:
    """The members, reference agents first. A row is an agent, a list of them, or a map from environments to either."""
    for env in envs:
        taken: set[str] = set()
        for row, entry in {**references(env), **rows}.items():
            if isinstance(entry, Mapping) and not is_agent(entry):
                checks.all_known(f"environment of {row}", entry, ENVIRONMENTS)
                if env not in entry:
                    continue
                entry = entry[env]
            group = list(entry) if isinstance(entry, list | tuple) else [entry]
            if not group:
                raise ValueError(f"{row} lists no agents. Give one for each training seed")
            for number, given in enumerate(group, 1):
                (agent,), name = label_agents([given]).values(), row if len(group) == 1 else f"{row} #{number}"
                if isinstance(agent, Clairvoyant):
                    raise ValueError("the benchmark's markets have too much stock for the clairvoyant. Drop it")
                if name in taken:
                    raise ValueError(f"two agents are labelled {name!r}. Give one another label")
                taken.add(name)
                built = make(agent) if isinstance(agent, str) else agent
                yield Member(env, row, name, agent, is_given_truth(built), trained_on_truth(built))


def _is_empty(agents: Any) -> bool:
    return agents is None or (isinstance(agents, list | tuple) and not agents)
