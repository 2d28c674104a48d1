"""`ibol compare`, `ibol run` and `ibol report`."""

from pathlib import Path
from typing import Annotated

import typer

from ..arena.comparing import comparison, run_plan, stored_run
from ..arena.experiment import load_experiment
from ..arena.planning.plan import label_pairs
from ..arena.storage.results import read_cells
from ..reports.exports import comparison_json
from ..reports.tables import cell_tables, print_table
from .options import (
    Agents,
    Env,
    Episodes,
    Folder,
    Jobs,
    Json,
    Scheduler,
    Seed,
    Settings,
    settings_of,
    split_label,
    tell,
    tell_failures,
)


def compare(
    env: Env = "IBOLMatching-v0",
    agents: Agents = None,
    settings: Settings = None,
    episodes: Episodes = 100,
    seed: Seed = 0,
    jobs: Jobs = -1,
    regret: Annotated[bool, typer.Option("--regret", help="Split the shortfall, and add Theorem 1's floor.")] = False,
    clairvoyant: Annotated[
        bool, typer.Option("--clairvoyant", help="Add the most that any policy can expect. Small stock only.")
    ] = False,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the results, with CSV files and plots.")] = None,
    scheduler: Scheduler = None,
) -> int:
    """Compare agents on the same episodes, against the LP optimum."""
    labelled = label_pairs(map(split_label, agents)) if agents else None
    plan = comparison(env, labelled, episodes, seed, settings_of(settings), regret, True, clairvoyant)
    plan.diagnoses = out is not None
    results = run_plan(plan, out, jobs, scheduler, progress=True)
    if as_json:
        print(comparison_json(results))
    else:
        for table in cell_tables(results.cells[0], episodes):
            print_table(table)
    if out is not None:
        report(out)
    return tell_failures(results.failures)


def run(
    experiment: Annotated[Path, typer.Argument(metavar="EXPERIMENT.toml")],
    out: Folder,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> int:
    """Run an experiment file's grid. After an interruption, only what is missing runs."""
    plan, status = load_experiment(experiment), 0
    with stored_run(plan, out, jobs, scheduler, progress=True) as (store, description):
        for cell in read_cells(store, description):
            for table in cell_tables(cell, plan.episodes):
                print_table(table)
            status |= tell_failures(cell.failures)
    tell(f"For figures and files: ibol report {out}")
    return status


def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a results folder's HTML page, CSV and LaTeX tables, and PDF and PNG figures."""
    from ..reports.report import write_report

    tell(f"Wrote {write_report(folder)}, with tables and figures beside it.")
