"""What `ibol-learned` has learned: the worth of each of its parts, and the shape of its potential."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ibol_envs.kernels.arrays import Floats

from ..arena.planning.plan import Cell, Plan, make_env
from ..arena.playing.setup import base_env
from ..arena.playing.trace import new_trace
from ..arena.storage.results import Results
from ..arena.storage.statistics import lowest_tenth
from ..benchmarking import protocol
from ..core.registry import make
from ..ibol.loop import serve
from ..reports.style import BLUE, ORANGE, add_legend, new_figure, styled
from ..reports.tables import TextTable, number

EPISODES = 4_000
VARIANTS = {
    "untrained": "ibol-learned:trained=none",
    "potential only": "ibol-learned:trained=potential",
    "index only": "ibol-learned:trained=index",
    "both": "ibol-learned",
}
_ENVIRONMENTS = protocol.MATCHING, protocol.RECOMMENDATION, protocol.HOTEL, protocol.NETWORK
SETTINGS = {"stream": "what was learned"}
_FRACTIONS, _MARKETS, _PAUSES = np.linspace(0.0, 1.0, 41), 60, (0.25, 0.5, 0.75)


def ablation_plan(episodes: int = EPISODES, seed: int = 0) -> Plan:
    cells = [Cell(env, SETTINGS, VARIANTS, {"env": env}) for env in _ENVIRONMENTS]
    return Plan("The parts of ibol-learned", cells, episodes, seed)


def ablation_table(results: Results) -> TextTable:
    rows, errors = {variant: [variant] for variant in VARIANTS}, []
    for cell in results.cells:
        played = cell.episodes.assign(ratio=100 * cell.episodes["revenue"] / cell.episodes["optimum"])
        ratios = played.pivot_table("ratio", "episode", "agent")
        errors += ratios.sub(ratios["untrained"], axis=0).sem().tolist()
        for variant, row in rows.items():
            tenth = lowest_tenth(ratios[variant].to_numpy()[None])
            row.append(f"{number(ratios[variant].mean(), '.1f')} ({number(tenth.mean(), '.1f')})")
    note = (
        f"Percent of OPT: the mean over {results.planned_episodes:,} mixed markets (and over the worst tenth). "
        f"A mean's difference to the untrained has a standard error of at most {number(max(errors), '.2f')}."
    )
    header = ["trained", *(protocol.short_name(cell.env) for cell in results.cells)]
    return TextTable(results.name, header, list(rows.values()), [note])


def penalty_curves(env: str, settings: Mapping[str, Any], agent: Any) -> Floats:
    """The learned and the paper's penalty against the fraction of a resource used: moments × 2 × `_FRACTIONS`.

    Each episode is paused at `_PAUSES`. At each such moment, one resource's stock is varied and all else is held fixed.
    """
    scenario, curves = base_env(make_env(env, settings)).scenario, []
    for seed in range(_MARKETS):
        instance = scenario.replay(seed)
        agent.reset(problem := instance.problem, seed)
        trace, stocked = new_trace(instance.horizon, problem.action_length, False), problem.capacities > 0
        resources = np.flatnonzero(stocked & (problem.top_rewards > 0))
        for pause in _PAUSES if len(resources) else ():
            serve(agent, instance, trace, math.ceil(pause * instance.horizon))
            curves.append(agent.potential.penalties(resources[seed % len(resources)], _FRACTIONS))
    return np.array(curves).reshape(-1, 2, len(_FRACTIONS))


@styled()
def potential_figure(curves: Mapping[str, Floats]) -> Figure:
    figure, panels = new_figure(len(curves), len(curves), max(7.5, 2.7 * len(curves)), 3.0)
    entries: dict[str, Any] = {}
    for axes, (title, own) in zip(panels, curves.items(), strict=True):
        if len(own):
            (low, _), (middle, paper), (high, _) = np.percentile(own, [10, 50, 90], axis=0)
            entries["learned: median"] = axes.plot(_FRACTIONS, middle, color=BLUE)[0]
            entries["10% to 90% of moments"] = axes.fill_between(_FRACTIONS, low, high, color=BLUE, alpha=0.2, lw=0)
            entries["the paper's Ψ (Φ with several fares)"] = axes.plot(_FRACTIONS, paper, color=ORANGE, ls="--")[0]
        axes.set(title=title, xlabel="Fraction of the resource used", xlim=(0, 1))
        axes.set_ylim(min(-0.02, axes.get_ylim()[0]), 1.02)
    panels[0].set_ylabel("Penalty, as a share of the top reward")
    add_legend(figure, entries, "outside lower center", 3)
    return figure


def shipped_figure() -> Figure:
    agent = make("ibol-learned")
    return potential_figure(
        {protocol.short_name(env).capitalize(): penalty_curves(env, SETTINGS, agent) for env in _ENVIRONMENTS}
    )
