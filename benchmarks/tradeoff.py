"""Draws what the guard costs and what it buys, over floors: `python benchmarks/tradeoff.py docs/images/guard.png`.

It first trains the PyTorch example, so it needs the `rl` extra, and takes about ten minutes on two cores.
"""

import runpy
import sys
from pathlib import Path

import torch
from guarding import FIXED, MIXED
from matplotlib.lines import Line2D

from ibol_agents import compare, from_policy, guard, stress
from ibol_agents.arena.scheduling.workers import each
from ibol_agents.reports.style import GREY, add_legend, image_bytes, line_styles, new_figure, styled

FLOORS, HORIZONS, EXAMPLE = (0, 0.3, 0.4, 0.5, 0.6), (1_000, 10_000), "the PyTorch example"


def ratio_on(env, agent, episodes, settings):
    rows = compare(env, [agent], episodes, env_kwargs=settings, progress=False).episodes
    return 100 * (rows["revenue"] / rows["optimum"]).mean()


def worst_found(env, agents, horizon):
    """Each agent's lowest ratio over the markets found against any of them, since one search may be unlucky."""
    effort = {"budget": 640 if horizon == HORIZONS[0] else 320, "episodes": 2, "progress": False}
    markets = [stress(env, agent, {"horizon": horizon}, adversary="market", **effort).settings for agent in agents]
    return [min(ratio_on(env, agent, 128, market) for market in markets) for agent in agents]


def curve(model, advice, horizon):
    """Without a horizon, the means over the mixed markets."""
    agents = [guard(advice, floor) if floor else advice for floor in FLOORS]
    if horizon is None:
        return [ratio_on(MIXED[model], agent, 2_048, {}) for agent in agents]
    return worst_found(FIXED[model], agents, horizon)


@styled()
def figure_of(curves, names):
    figure, panels = new_figure(4, 2, 9.5, 3.0)
    styles = line_styles(names)
    for axes, (horizon, model) in zip(panels, [(h, m) for h in HORIZONS for m in FIXED], strict=True):
        for name in (name for name in names if (model, name, None) in curves):
            means, worst, colour = curves[model, name, None], curves[model, name, horizon], styles[name]["color"]
            axes.plot(worst, means, c=colour, lw=1)
            axes.plot(worst[0], means[0], "o", c=colour, mfc="white", ms=7, zorder=3)
            axes.scatter(worst[1:], means[1:], [8, 18, 45, 18], colour, marker="o", zorder=4)
            for at in (3, 4):
                axes.annotate(FLOORS[at], (worst[at], means[at]), (6, -2), textcoords="offset points", size=8, c=colour)
        axes.set(xlim=(0, 75), title=f"{model.capitalize()}, searched at {horizon:,} customers")
        axes.set(xlabel="Worst found, % of OPT", ylabel="Mean on mixed markets, % of OPT")
    entries = {name: Line2D([], [], c=style["color"]) for name, style in styles.items()}
    entries["no guard"] = Line2D([], [], c=GREY, marker="o", mfc="white", ls="")
    entries["floors 0.3, 0.4, 0.5 and 0.6"] = Line2D([], [], c=GREY, marker="o", ls="")
    add_legend(figure, entries, "outside lower center", 5)
    return figure


if __name__ == "__main__":
    torch.set_num_threads(1)
    example = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "train_with_pytorch.py"))
    advice = {EXAMPLE: from_policy(example["train"](3_000_000, 0)), "ppo": "ppo", "ibol-learned": "ibol-learned"}
    keys = [
        (model, name, horizon)
        for name in advice
        for model in FIXED
        for horizon in (*HORIZONS[::-1], None)
        if name != EXAMPLE or model == "recommendation"
    ]
    found = each("curves", curve, [(model, advice[name], horizon) for model, name, horizon in keys], 2, None)
    curves = dict(zip(keys, found, strict=True))
    for key, ratios in curves.items():
        print(key, " ".join(f"{ratio:.1f}" for ratio in ratios))
    Path(sys.argv[1]).write_bytes(image_bytes(figure_of(curves, list(advice)), "png"))
