"""`ibol train` and `ibol stress`: the search for a good policy, and for a bad sequence of customers."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from ibol_envs.progress import progress_bar
from ibol_envs.reading.files import check_writable_file, write_atomically

from ..adversaries.stress import stress as search
from ..core.registry import make
from ..learned.loading import ALGORITHMS
from ..learned.parts import CMA
from ..reports.exports import strict_json, write_csv
from ..reports.tables import interval, number
from ..training.run import checkpoint_path
from ..training.training import USUAL_STEPS, plan_run, start
from .options import Env, Json, Seed, Settings, settings_of, split_label, tell


def train(
    env: Env,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The policy file, which an agent's path=FILE loads.")],
    algo: Annotated[
        str, typer.Option(help=f"One of {', '.join(ALGORITHMS)}. ppo is the shared network, and cma is ibol-learned.")
    ] = "ppo",
    steps: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="Steps in all, counting a checkpoint's: 1e6, or for cma 100 generations' worth."
        ),
    ] = None,
    settings: Settings = None,
    seed: Annotated[int, typer.Option(help="Seeds the weights and the training episodes.")] = 0,
    checkpoints: Annotated[int, typer.Option(help="How many times to evaluate and save on the way.")] = 10,
    eval_episodes: Annotated[int, typer.Option(help="Episodes per point of the learning curve.")] = 50,
    keep_best: Annotated[bool, typer.Option("--keep-best", help="Keep the curve's best policy, not its last.")] = False,
    jobs: Annotated[int, typer.Option("--jobs", "-j", help="Cores for cma; -1 for all. It changes no result.")] = -1,
    variants: Annotated[
        list[str] | None,
        typer.Option(
            "--variant",
            metavar="JSON",
            help='For cma, more settings, as {"n_spokes": 8}. Repeat it to train on several.',
        ),
    ] = None,
    keep_index: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For cma, keep this policy's index, and train the potential.")
    ] = None,
) -> None:
    """Train a policy, by CMA-ES or with stable-baselines3. Run it again to resume from FILE.checkpoint."""
    from ..reports.search_figures import learning_figure
    from ..reports.style import image_bytes

    total = USUAL_STEPS if steps is None else steps
    each = [settings_of([f"variant={text}"])["variant"] for text in variants or ()]
    given = settings_of(settings)
    run = plan_run(env, out, algo, total, seed, given, checkpoints, eval_episodes, keep_best, jobs, each, keep_index)
    if checkpoint_path(out).exists():
        tell(f"Resuming from {checkpoint_path(out)}.")
    with progress_bar("steps", True) as advance:

        def show(done: int, curve: Any) -> None:
            advance(min(done, run.steps), run.steps, f"{number(curve.points[-1]['ratio'], '.3f')} of OPT")

        curve = start(run, show)
    write_csv(pd.DataFrame(curve.points), f"{out}.curve.csv")
    write_atomically(
        f"{out}.curve.png", image_bytes(learning_figure(f"{algo} on {env}", curve.points, curve.references), "png")
    )
    if algo == CMA:
        from ..studies.learned import penalty_curves, potential_figure

        curves = penalty_curves(env, run.settings, make("ibol-learned", path=out))
        write_atomically(f"{out}.potential.png", image_bytes(potential_figure({env: curves}), "png"))
    kept = run.kept(curve) or curve.points[-1]
    levels = ", ".join(f"{name} {number(level)}" for name, level in curve.references.items())
    score = f"{number(kept['ratio'])} of OPT {interval(kept['low'], kept['high'])}"
    print(f"After {kept['steps']:,} steps: {score}; {levels}.")
    same = "".join(f" --set {shlex.quote(item)}" for item in settings or ())
    agent = shlex.quote(f"{'ibol-learned' if algo == CMA else 'ppo'}:path={out}")
    print(f"Wrote {out}, with pictures beside it. To use it: ibol compare {env}{same} -a {agent}")


def stress(
    env: Env,
    agent: Annotated[
        str, typer.Option("--agent", "-a", metavar="[LABEL=]AGENT", help="The agent to attack, as in compare.")
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The file for arrivals=: CSV if blind, else JSON. A plot goes beside it."),
    ],
    settings: Settings = None,
    adversary: Annotated[
        str,
        typer.Option(
            metavar="blind|informed|market",
            help="Informed sees each episode's probabilities. Market also chooses them, rewards and capacities.",
        ),
    ] = "blind",
    budget: Annotated[int, typer.Option(help="The most candidates to try.")] = 640,
    phases: Annotated[
        int | None, typer.Option(help="Phases of arrivals; by default about one per resource or segment.")
    ] = None,
    search_episodes: Annotated[int, typer.Option(help="Episodes per candidate.")] = 8,
    least_sales: Annotated[
        float | None, typer.Option(help="A market's least OPT, in top prices per customer: 0.1.")
    ] = None,
    episodes: Annotated[int, typer.Option(help="Fresh episodes that score the winner.")] = 200,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Search for the arrivals, or the whole market, that give an agent its lowest ratio to OPT."""
    from ..reports.style import image_bytes

    check_writable_file("--out", out)
    effort: dict[str, Any] = {
        "budget": budget,
        "phases": phases,
        "search_episodes": search_episodes,
        "least_sales": least_sales,
    }
    worst = search(
        env,
        dict([split_label(agent)]),
        settings_of(settings),
        adversary=adversary,
        episodes=episodes,
        seed=seed,
        progress=True,
        **effort,
    )
    worst.save(out)
    plot = Path(f"{out}.png") if out.suffix == ".png" else out.with_suffix(".png")
    write_atomically(plot, image_bytes(worst.plot(), "png"))
    found = {name: getattr(worst, name) for name in ("ratio", "low", "high", "search_ratio", "evaluations")}
    if adversary != "blind":
        found |= {"settings": worst.settings} | ({"known_ratio": worst.known_ratio} if adversary == "market" else {})
    print(strict_json(found) if as_json else worst.describe())
    tell(f"Wrote {out} and {plot}. To replay it, add --set arrivals={out} to the same settings.")
