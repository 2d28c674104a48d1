"""Runs the leaderboard, and writes its picture and tables: `python benchmarks/leaderboard.py FOLDER [KEY]`.

Seed 0 of each learned agent is the shipped one, and seeds 1 and 2 are in benchmarks/seeds. Each file's header has the
command that trains it. The recurrent policies are those of examples/train_recurrent.py. They are trained into the
folder first, which needs the `rl` extra. It resumes.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import torch
from matplotlib.lines import Line2D

from ibol_agents import benchmark, guard, make
from ibol_agents.arena.scheduling.workers import each
from ibol_agents.benchmarking.protocol import (
    CONTEXTUAL,
    ENVIRONMENTS,
    HOTEL,
    KNOWN,
    MATCHING,
    MEAN,
    NETWORK,
    PAPER,
    RECOMMENDATION,
    SCORES,
    WORST,
    short_name,
)
from ibol_agents.reports.style import BLUE, GREY, ORANGE, add_legend, image_bytes, new_figure, styled
from ibol_agents.reports.tables import TextTable, markdown, marks

SEEDS, EXAMPLE = Path(__file__).with_name("seeds"), str(Path(__file__).parents[1] / "examples" / "train_recurrent.py")
BY_OPTION = MATCHING, RECOMMENDATION, NETWORK
UNTRAINED = {
    "ibol-root": BY_OPTION,
    "ibol-pooled": BY_OPTION,
    "ibol-klucb": (*BY_OPTION, HOTEL),
    "ibol-ts": (*BY_OPTION, CONTEXTUAL),
    "greedy-ts": (*BY_OPTION, HOTEL),
    "ibol-logistic": (CONTEXTUAL,),
    "ib-prior": (*BY_OPTION, HOTEL),
}
"""Where each plays. On the hotel `ibol-ts` is the paper's algorithm, as `ibol-linucb` is with features."""
LEARNED = "ibol-learned", "ibol-learned, guarded", "ppo", "ppo, guarded", "recurrent"
BEST = "Best untrained"
NAMES = {CONTEXTUAL: "Features", **{env: short_name(env).capitalize() for env in ENVIRONMENTS[:4]}}


def three_seeds(agent, algo, env):
    shipped = "ibol-learned-linucb" if env == CONTEXTUAL else agent
    return [make(shipped), *(make(agent, path=SEEDS / f"{algo}-{short_name(env)}-{seed}.npz") for seed in (1, 2))]


def train_recurrent(path, env, seed):
    torch.save(runpy.run_path(EXAMPLE)["train"](env, seed=seed).network.state_dict(), path)


def load_recurrent(example, path):
    network = example["Network"]()
    network.load_state_dict(torch.load(path))
    return example["Recurrent"](network)


def entries(folder):
    paths = {
        env: [folder / f"recurrent-{short_name(env)}-{seed}.pt" for seed in range(3)]
        for env in (MATCHING, RECOMMENDATION)
    }
    calls = [(path, env, seed) for env, own in paths.items() for seed, path in enumerate(own) if not path.exists()]
    each("policies trained", train_recurrent, calls, 2, None)
    rows = {}
    for agent, algo, envs in (("ibol-learned", "cma", ENVIRONMENTS), ("ppo", "ppo", (MATCHING, RECOMMENDATION, HOTEL))):
        rows[agent] = {env: three_seeds(agent, algo, env) for env in envs}
        rows[f"{agent}, guarded"] = {env: list(map(guard, seeds)) for env, seeds in rows[agent].items()}
    example = runpy.run_path(EXAMPLE)
    rows["recurrent"] = {env: [load_recurrent(example, path) for path in own] for env, own in paths.items()}
    return (
        rows
        | {agent: dict.fromkeys(envs, agent) for agent, envs in UNTRAINED.items()}
        | {"greedy-known": "greedy-known"}
    )


def against_the_best(result):
    """The summary, with each environment's differences to its best untrained agent on the mixed markets."""
    means, tables, best = result.summary().xs(MEAN, level="score")["ratio"], {}, {}
    for env in result.envs:
        best[env] = means[env][[*UNTRAINED, PAPER]].idxmax()
        tables[env] = result.summary(best[env]).loc[env].sort_index()
    return tables, best


def shown(row, value="ratio", high="high", sign=""):
    if np.isnan(row["ratio"]):
        return ""
    return f"{100 * row[value]:{sign}.1f} ±{100 * (row[high] - row[value]):.1f}" + "†" * bool(row["note"])


def label(tables, agent):
    facts = [table.loc[agent, MEAN] for table in tables.values()]
    return agent + max(map(marks, facts), key=len)


def short_table(tables, best):
    def lead(env, agent):
        return shown(tables[env].loc[agent, MEAN], "difference", "difference_high", "+")

    rows = [
        [BEST, *(f"{100 * table.loc[(best[env], MEAN), 'ratio']:.1f}, {best[env]}" for env, table in tables.items())]
    ]
    rows += [[label(tables, agent), *(lead(env, agent) for env in tables)] for agent in (*LEARNED, PAPER, KNOWN)]
    return TextTable("Leads on the mixed markets", ["", *map(NAMES.get, tables)], rows, [])


def full_table(env, table, best):
    ranked = table.xs(MEAN, level="score")["ratio"].dropna().sort_values(ascending=False).index
    rows = [
        [agent + marks(table.loc[agent, MEAN]), *(shown(table.loc[agent, one]) for one in SCORES)] for agent in ranked
    ]
    return TextTable(f"{NAMES[env]} (the best untrained is {best})", ["Agent", *map(str.capitalize, SCORES)], rows, [])


@styled()
def figure_of(tables, best):
    agents = *LEARNED, BEST, PAPER, KNOWN
    figure, panels = new_figure(len(tables), len(tables), 11.0, 2.7)
    for axes, (env, table) in zip(panels, tables.items(), strict=True):
        for place, agent in enumerate(agents):
            mean, worst = (
                100 * table.loc[(best[env] if agent == BEST else agent, one), "ratio"] for one in (MEAN, WORST)
            )
            colour = BLUE if agent in LEARNED else GREY if agent == KNOWN else ORANGE
            axes.plot([worst, mean], [place] * 2, color=colour, lw=1, alpha=0.5)
            axes.plot(mean, place, "o", color=colour, ms=6)
            axes.plot(worst, place, "o", color=colour, ms=6, mfc="white")
        names = [agent if agent == BEST else label(tables, agent) for agent in agents]
        axes.set_yticks(range(len(agents)), names if axes is panels[0] else [""] * len(agents))
        axes.set(title=NAMES[env], xlabel="% of OPT", xlim=(-5, 103), ylim=(len(agents) - 0.5, -0.5))
    dot = {"color": "#222222", "marker": "o", "ls": ""}
    legend = {"mean over new markets": Line2D([], [], **dot), "worst market found": Line2D([], [], mfc="white", **dot)}
    legend |= {note: Line2D([], [], ls="") for note in ("* is given the truth", "‡ was trained on it")}
    add_legend(figure, legend, "outside lower center", 4)
    return figure


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    folder, key = Path(sys.argv[1]), sys.argv[2] if len(sys.argv) == 3 else None
    folder.mkdir(parents=True, exist_ok=True)
    tables, best = against_the_best(benchmark(entries(folder), out=folder, key=key))
    (folder / "leaderboard.png").write_bytes(image_bytes(figure_of(tables, best), "png"))
    blocks = [short_table(tables, best), *(full_table(env, table, best[env]) for env, table in tables.items())]
    (folder / "leaderboard.md").write_text("\n".join(map(markdown, blocks)), "utf-8")
    print(f"Wrote leaderboard.png and leaderboard.md in {folder}, beside the benchmark's own report.")
