"""`stress`: the search for what an agent does worst on."""

import math
from collections.abc import Mapping
from typing import Any

from ibol_envs.core import checks
from ibol_envs.progress import progress_bar

from ..arena.comparing import compare, comparison
from ..arena.planning.checking import CheckedPlan
from ..arena.planning.plan import BASELINE, label_agents, make_env
from ..arena.planning.seeds import episode_seeds
from ..arena.playing.setup import EnvSetup, base_env
from ..core.registry import make
from .blind import search_blind
from .informed import search_informed, search_market
from .scoring import NO_OPTIMUM, Effort
from .worst_case import WorstCase, names_of

ADVERSARIES = ("blind", "informed", "market")


def stress(
    env: str,
    agent: Any,
    env_kwargs: Mapping[str, Any] | None = None,
    *,
    adversary: str = "blind",
    budget: int = 640,
    phases: int | None = None,
    search_episodes: int = 8,
    least_sales: float | None = None,
    episodes: int = 200,
    seed: int = 0,
    progress: bool | None = None,
) -> WorstCase:
    """Search for the arrivals, or the whole market, that give an agent its lowest ratio to OPT.

    No adversary sees the agent's draws or the customers' luck.

    Args:
        agent: A string for `make`, an agent, or a mapping from a label to either.
        adversary: "blind" fixes one sequence of customers. "informed" sees each episode's probabilities, and sets
            each phase's arrival rates by the rank of a resource or segment in that episode, such as most valuable.
            "market" also chooses the probabilities, rewards and capacities.
        budget: The most candidates to try.
        phases: How many phases of arrivals there are. By default about one per resource or segment.
        search_episodes: Episodes per candidate, the same for each. Informed and market drop most candidates sooner.
        least_sales: Keeps the market adversary from markets with too few sales to learn from. OPT must be at least what
            selling the dearest product to this share of the customers earns. By default 0.1, or less if sales are rare.
        episodes: Fresh episodes that score the winner.
    """
    checks.one_of("adversary", adversary, ADVERSARIES)
    if least_sales is not None and adversary != "market":
        raise ValueError("least_sales goes with the market adversary. Drop it")
    settings, entry = dict(env_kwargs or {}), label_agents(agent if isinstance(agent, Mapping) else [agent])
    if len(entry) > 1:
        raise ValueError("stress searches against one agent. Run it once for each")
    (agent,) = entry.values()
    CheckedPlan(comparison(env, entry, episodes, seed, settings, regret=False), keyed=False)
    setup = EnvSetup(lambda: make_env(env, settings))
    world = base_env(setup.env)
    if settings.get("arrivals") is not None or "arrivals" not in world.defaults():
        raise ValueError("stress chooses the arrivals, so it needs an environment with that setting, left unset")
    if settings.get("order", "given") != "given":
        raise ValueError("stress chooses the order of the arrivals, so leave order unset")
    is_range = world.scenario.arrivals.shortest != world.scenario.arrivals.longest
    if is_range and (adversary == "blind" or (adversary == "market" and settings.get("horizon") is not None)):
        raise ValueError(f"the {adversary} adversary needs one horizon, not a range. Set horizon to a number")
    if world.problem.forecast is not None:  # Fixed arrivals have no forecast: refuse an agent that needs one now.
        fixed = {**settings, "arrivals": {"type": world.problem.type_names[:1] * world.scenario.arrivals.longest}}
        CheckedPlan(comparison(env, entry, episodes, seed, fixed, regret=False), keyed=False)

    with progress_bar("candidates", progress) as advance:
        effort = Effort(
            budget := checks.whole("budget", budget, 5, 10**9),
            None if phases is None else checks.whole("phases", phases, 1, 100),
            checks.whole("search_episodes", search_episodes, 1, 10_000),
            int(seed),
            lambda tried: advance(tried, budget),
        )
        player = make(agent) if isinstance(agent, str) else agent
        if adversary == "blind":
            found = search_blind(setup, player, effort)
        elif adversary == "informed":
            found = search_informed(env, settings, player, effort)
        else:
            found = search_market(env, settings, player, effort, least_sales)
    settings = {name: value for name, value in (settings | found.settings).items() if value is not None}
    results = compare(env, entry, episodes, seed, settings, progress=False)
    ratio, low, high = (float(results.summary()[column].iloc[0]) for column in ("ratio", "low", "high"))
    known = math.nan
    if adversary == "market":
        known = float(compare(env, [BASELINE], episodes, seed, settings, progress=False).summary()["ratio"].iloc[0])
    instance = base_env(make_env(env, settings)).scenario.replay(int(episode_seeds(int(seed), 1)[0]))
    return WorstCase(
        instance.grouped.problem.context_kind.unpack(instance.grouped.words),
        ratio,
        low,
        high,
        found.ratio if found.ratio < NO_OPTIMUM else math.nan,
        found.evaluations,
        results,
        names_of(instance.grouped.problem if adversary == "market" else world.scenario.grouped),
        adversary,
        settings,
        found.settings,
        known,
        instance,
    )
