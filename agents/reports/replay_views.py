"""A replay as tables, a picture and a page."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ibol_envs import __version__
from ibol_envs.core.checks import MAX_CAPACITY

from ..logs.results import Replay
from .exports import write_csv
from .report import write_blocks, write_page
from .style import Picture, add_legend, line_styles, new_figure, short, styled
from .tables import TextTable, html_table, interval, number

_MOST_RESOURCES, _POINTS, _FEW_EPISODES = 8, 200, 5


def title_of(replay: Replay) -> str:
    episodes = f"in episodes of {replay.horizon:,} customers" if replay.horizon else "as one episode"
    return f"A log of {len(replay.log):,} rows, replayed {episodes}"


def tables_of(replay: Replay) -> list[TextTable]:
    summary, problem = replay.summary(), replay.problem
    pattern = ",.0f" if summary["revenue"].max() >= 10_000 else ",.2f" if summary["revenue"].max() >= 1 else ".3g"
    rows = [
        [
            str(agent),
            number(row["revenue"], pattern),
            interval(row["low"], row["high"], pattern),
            number(row["revenue"] / row["customers"], "#.4g"),
            f"{row['episodes']:,}",
        ]
        for agent, row in zip(summary.index, summary.to_dict("records"), strict=True)
    ]
    notes = [f"One row in {1 / replay.log.propensities.min():,.3g} is kept. Agents keep different rows."]
    if summary["episodes"].min() < _FEW_EPISODES:
        notes.append("One episode gives no interval, and a few give a wide one. A shorter horizon gives more.")
    header = ["agent", "revenue", "95% interval", "a customer", "episodes"]
    tables = [TextTable(title_of(replay), header, rows, [*notes, *replay.notes])]
    if len(limited := np.flatnonzero(problem.capacities < MAX_CAPACITY)[:_MOST_RESOURCES]):
        used = replay.stock_used().loc[summary.index].iloc[:, limited]
        header = [
            "agent",
            *(f"{short(name, 24)} ({problem.capacities[at]:,})" for name, at in zip(used, limited, strict=True)),
        ]
        rows = [[str(agent), *(f"{units:,.1f}" for units in own)] for agent, own in used.iterrows()]
        notes = ["An offer uses its unit even when it is refused."] * (problem.charge == "offer")
        tables.append(TextTable("Units used in an episode (of the capacity)", header, rows, notes))
    return tables


@styled()
def figure_of(replay: Replay) -> Figure:
    summary = replay.summary()
    figure, (left, right) = new_figure(2, 2, 10.0, max(2.8, 0.9 + 0.28 * len(summary)), title_of(replay))
    styles, lines = line_styles(summary.index), {}
    for position, (agent, row) in enumerate(zip(summary.index, summary.to_dict("records"), strict=True)):
        look, paid = styles[agent], replay.kept[agent].paid
        scale = 1 if replay.horizon else row["customers"]  # Otherwise the agents' episodes differ in length.
        left.plot([row["low"], row["high"]], [position] * 2, "|-", color=look["color"], ms=7)
        left.plot(row["revenue"] / scale, position, look["marker"], color=look["color"], ms=5)
        times, earned = np.linspace(0, paid.shape[1], _POINTS + 1).astype(int), np.r_[0, paid.mean(axis=0).cumsum()]
        (lines[agent],) = right.plot(times, earned[times], ls=look["ls"], color=look["color"], lw=1.3)
    left.set_yticks(range(len(summary)), [short(agent) for agent in summary.index])
    left.set_ylim(len(summary) - 0.4, -0.6)
    left.set_xlabel("Revenue of an episode, 95% interval" if replay.horizon else "Revenue a customer")
    left.locator_params("x", nbins=6)
    right.set(xlabel="Customers served", ylabel="Mean revenue so far")
    add_legend(figure, lines)
    return figure


def html(replay: Replay) -> str:
    return "\n".join(map(html_table, tables_of(replay)))


def write_report(replay: Replay, folder: Path) -> Path:
    write_csv(replay.summary().reset_index(), folder / "summary.csv")
    write_csv(replay.episodes, folder / "episodes.csv")
    first, *others = tables_of(replay)
    blocks = write_blocks([first, Picture("replay", figure_of(replay)), *others], folder)
    problem = replay.problem
    rewards = ", ".join(f"{reward:g}" for reward in problem.rewards[:_MOST_RESOURCES])
    about = (
        f"Seed {replay.seed}, ibol {__version__}. An agent keeps only the rows in which it makes the logged offer, and "
        f"only those move its stock and teach it. Rewards: {rewards}{', …' * (len(problem.rewards) > _MOST_RESOURCES)}."
    )
    return write_page(folder, [{"results": {"name": "Replay"}, "about": about, "blocks": blocks, "failures": []}])
