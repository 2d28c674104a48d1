"""`ibol reproduce` and `ibol leaderboard`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ibol_envs import ENVIRONMENTS
from ibol_envs.core import checks
from ibol_envs.mixed.env import MIXED
from ibol_envs.reading.files import write_atomically

from ..arena.comparing import run_plan
from ..arena.scheduling.workers import count_jobs
from ..arena.storage.results import Results
from ..reports.exports import write_csv
from ..reports.tables import TextTable, markdown, print_table
from .options import Episodes, Folder, Jobs, Scheduler, Seed, Settings, settings_of, tell, tell_failures


def reproduce(
    study: Annotated[str, typer.Argument(metavar="matching|hotel|airline|learned")],
    folder: Annotated[Path | None, typer.Argument(help="With airline: where the instance files are.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results folder, by default STUDY-results. It resumes.")
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(help="Instead of 500, or of 50 in the largest matching figure, or of learned's 4,000.")
    ] = None,
    figures: Annotated[
        list[int] | None, typer.Option("--figure", help="Only this matching figure, 1 to 4. Repeatable.")
    ] = None,
    never_learning: Annotated[
        bool, typer.Option("--never-learning", help="With hotel: add balancing that keeps to the prior.")
    ] = False,
    learned: Annotated[
        bool, typer.Option("--learned", help="With airline: train ibol-learned on each instance, and add it.")
    ] = False,
    settings: Settings = None,
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> int:
    """Run the paper's matching figures or hotel tables, the airline benchmark, or the study of ibol-learned."""
    from ..reports.style import Picture
    from ..studies import airline, hotel, matching
    from ..studies import learned as parts

    checks.one_of("study", study, ("matching", "hotel", "airline", "learned"))
    given = {"matching": figures, "hotel": settings or never_learning, "airline": folder or learned}
    if any(value for owner, value in given.items() if owner != study):
        raise ValueError(
            "--figure goes with matching, --set and --never-learning with hotel, a folder and --learned with airline"
        )
    out = out or Path(f"{study}-results")
    if study == "airline":
        if folder is None:
            raise ValueError(f"name the folder of instances, as in `ibol reproduce airline FOLDER`. {airline.SOURCE}")
        plan, published = airline.airline_plan(folder, airline.EPISODES if episodes is None else episodes, seed)
        more = []
        if learned:
            plan, alone = airline.with_learned(plan, out, jobs)
            more.append(run_plan(alone, out, jobs, scheduler, progress=True))
        results = run_plan(plan, out, jobs, scheduler, progress=True)  # Last, so that `load_results` finds it.
        rows = airline.beside_published(results, published)
        write_csv(rows.reset_index(), out / "beside-published.csv")
        tables = airline.airline_tables(rows) + [airline.learned_table(longer, published) for longer in more]
        return _publish(out, [*more, results], tables, Picture("beside-published", airline.airline_figure(rows)))
    if study == "learned":
        plan = parts.ablation_plan(parts.EPISODES if episodes is None else episodes, seed)
        results = run_plan(plan, out, jobs, scheduler, progress=True)
        return _publish(out, [results], [parts.ablation_table(results)], Picture("potential", parts.shipped_figure()))
    if study == "hotel":
        plan = hotel.hotel_plan(
            hotel.EPISODES if episodes is None else episodes, seed, settings_of(settings), never_learning
        )
        results = run_plan(plan, out, jobs, scheduler, progress=True)
        cells = hotel.beside_paper(results)
        write_csv(cells, out / "beside-paper.csv")
        tables = hotel.hotel_tables(cells) + ([hotel.never_learning_table(results)] if never_learning else [])
        return _publish(out, [results], tables, Picture("beside-paper", hotel.hotel_figure(cells)))
    plans = matching.matching_plans(figures or matching.FIGURES, episodes, seed)
    runs = [run_plan(plan, out, jobs, scheduler, progress=True) for plan in plans]
    return _publish(
        out, runs, list(map(matching.matching_table, runs)), Picture("overview", matching.matching_figure(runs))
    )


def leaderboard(
    out: Folder,
    envs: Annotated[list[str] | None, typer.Option("--env", help="Only this environment. Repeatable.")] = None,
    episodes: Episodes = 128,
    training: Annotated[float, typer.Option(help="Scales the flat baselines' training; 0 leaves them out.")] = 1.0,
    training_seeds: Annotated[int, typer.Option(help="Policies per flat baseline.")] = 3,
    budget: Annotated[int, typer.Option(help="Sequences the adversary tries per agent; 0 for no search.")] = 256,
    settings: Settings = None,
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> int:
    """Score every agent on every fixed environment and arrival family. It trains the flat baselines first."""
    from ..studies.leaderboard import Leaderboard, leaderboard_tables

    fixed = [env for env in ENVIRONMENTS if env not in MIXED]
    board = Leaderboard(out, envs or fixed, episodes, seed, training, training_seeds, budget, settings_of(settings))
    results = run_plan(board.plan(count_jobs(jobs)), out, jobs, scheduler, progress=True)
    return _publish(out, [results], leaderboard_tables(results))


def _publish(out: Path, runs: Sequence[Results], tables: Sequence[TextTable], *pictures: Any) -> int:
    from ..reports.report import write_report

    for table in tables:
        print_table(table)
    write_atomically(out / "tables.md", "\n".join(map(markdown, tables)).encode())
    tell(f"Wrote {write_report(out, [*pictures, *tables])}, with tables and figures beside it.")
    return max(tell_failures(results.failures) for results in runs)
