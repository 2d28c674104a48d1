"""Draws what the guard costs and what it buys, over floors: `python benchmarks/tradeoff.py docs/images/guard.png`.

It first trains the PyTorch example, so it needs the `rl` extra, and takes about a quarter of an hour on two cores.
"""

import runpy
import sys
from pathlib import Path

import torch
from guarding import MIXED
from matplotlib.lines import Line2D

from ibol_agents import compare, from_policy, guard, make
from ibol_agents.adversaries.informed import search_market
from ibol_agents.adversaries.scoring import Effort
from ibol_agents.arena.scheduling.workers import each
from ibol_agents.benchmarking import protocol
from ibol_agents.guarding.making import SLACK
from ibol_agents.reports.style import GREY, add_legend, image_bytes, line_styles, new_figure, styled

FLOORS, SLACKS, EXAMPLE = (0.3, 0.4, 0.5, 0.6), {SLACK: "-", 0: ":"}, "the PyTorch example"


def ratio_on(env, agent, episodes, settings):
    rows = compare(env, [agent], episodes, env_kwargs=settings, progress=False).episodes
    return 100 * (rows["revenue"] / rows["optimum"]).mean()


def worst_market(env, agent, starts):
    effort = Effort(640, None, 8, 0, lambda _: None, starts)
    return search_market(env, {"horizon": protocol.WORST_HORIZON}, agent, effort, None).settings


def points(model, advice):
    """By floor and slack, the mean and the worst found. None is the advice alone.

    One search may be unlucky, so each agent plays all the markets found against the advice, alone or guarded.
    """
    env, agents = (
        MIXED[model],
        {(floor, slack): guard(advice, floor, slack=slack) for slack in SLACKS for floor in FLOORS},
    )
    agents[None] = advice
    searched = [advice, *(agents[0.5, slack] for slack in SLACKS)]
    markets = [
        worst_market(env, agent, starts) for agent in searched for starts in ((), protocol.Protocol().hard_markets(env))
    ]
    return {
        key: (ratio_on(env, agent, 2_048, {}), min(ratio_on(env, agent, 256, market) for market in markets))
        for key, agent in agents.items()
    }


@styled()
def figure_of(found, names):
    (figure, panels), styles = new_figure(2, 2, 9.5, 3.9), line_styles(names)
    for (model, name), own in found.items():
        axes, colour = panels[list(MIXED).index(model)], styles[name]["color"]
        for slack, line in SLACKS.items():
            means, worst = zip(own[None], *(own[floor, slack] for floor in FLOORS), strict=True)
            axes.plot(worst, means, line, c=colour, lw=1.2)
            axes.scatter(worst[1:], means[1:], [50 if floor == 0.5 else 10 for floor in FLOORS], colour, zorder=3)
        axes.plot(worst[0], means[0], "o", c=colour, mfc="white", ms=8, zorder=2)
        axes.set(xlim=(0, 72), title=model.capitalize())
        axes.set(xlabel="Worst found at 1,000 customers, % of OPT", ylabel="Mean on mixed markets, % of OPT")
    entries = {name: Line2D([], [], c=style["color"]) for name, style in styles.items()}
    entries["no guard"] = Line2D([], [], c=GREY, marker="o", mfc="white", ms=8, ls="")
    entries["then floors 0.3, 0.4 and 0.6"] = Line2D([], [], c=GREY, marker="o", ms=3, ls="")
    entries["floor 0.5"] = Line2D([], [], c=GREY, marker="o", ms=7, ls="")
    entries |= {f"slack {slack:g}": Line2D([], [], c=GREY, ls=line) for slack, line in SLACKS.items()}
    add_legend(figure, entries, "outside lower center", 3)
    return figure


if __name__ == "__main__":
    torch.set_num_threads(1)
    example = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "train_with_pytorch.py"))
    advice = {EXAMPLE: from_policy(example["train"](3_000_000, 0))} | {
        name: make(name) for name in ("ppo", "ibol-learned")
    }
    keys = [(model, name) for name in advice for model in MIXED if name != EXAMPLE or model == "recommendation"]
    found = dict(
        zip(keys, each("agents", points, [(model, advice[name]) for model, name in keys], 2, None), strict=True)
    )
    for key, own in found.items():
        print(key, {terms: (round(float(mean), 1), round(float(worst), 1)) for terms, (mean, worst) in own.items()})
    Path(sys.argv[1]).write_bytes(image_bytes(figure_of(found, list(advice)), "png"))
