"""`ibol benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from ..benchmarking import running
from ..benchmarking.protocol import VERSION
from ..reports.exports import strict_json
from .options import Jobs, Json, split_label, tell


def benchmark(
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            "-a",
            metavar="[LABEL=]AGENT",
            help="As in compare. Repeatable. Agents given one label are the training seeds of one row.",
        ),
    ] = None,
    more: Annotated[
        list[str] | None, typer.Argument(metavar="[AGENT]...", help="More agents.", show_default=False)
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder. It resumes.")] = Path(
        "benchmark-results"
    ),
    envs: Annotated[list[str] | None, typer.Option("--env", help="Only this mixed environment. Repeatable.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A tenth of the work, for trying things out.")] = False,
    key: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Draw all the markets from this text, not the public ones.")
    ] = None,
    version: Annotated[int, typer.Option(help="The protocol's. 1 gives the numbers of release 0.1.")] = VERSION,
    jobs: Jobs = -1,
    as_json: Json = False,
) -> int:
    """Score agents on mixed markets, shifted ones and the worst found, beside the paper's algorithm."""
    groups: dict[str, list[str]] = {}
    for given in dict.fromkeys([*(agents or ()), *(more or ())]):
        label, agent = split_label(given)
        groups.setdefault(label, []).append(agent)
    rows = {label: group if len(group) > 1 else group[0] for label, group in groups.items()}
    result = running.benchmark(
        rows, envs=envs or None, quick=quick, out=out, jobs=jobs, progress=True, key=key, version=version
    )
    scores = result.summary().reset_index().to_dict("records")
    header = {"format": "ibol-benchmark", "version": 1, "benchmark": result.version, "quick": quick, "key": key}
    print(strict_json(header | {"scores": scores}) if as_json else result)
    tell(f"Wrote {out / 'report.html'}, with benchmark.png and the tables beside it.")
    return int(result.crashed)
