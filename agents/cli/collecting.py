"""`ibol collect`."""

from pathlib import Path
from typing import Annotated

import typer

from ibol_envs.text import plain

from ..datasets import collecting
from .options import Env, Seed, Settings, settings_of


def collect(
    agents: Annotated[
        list[str], typer.Option("--agent", "-a", metavar="AGENT", help="NAME, NAME:OPTION=VALUE or FILE.py:CLASS.")
    ],
    env: Env = "IBOLMatching-v0",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder, which may be larger than memory, or a .npz file.")
    ] = None,
    minari: Annotated[
        str | None, typer.Option(metavar="ID", help="Write a Minari data set, as ibol/matching-v0.")
    ] = None,
    settings: Settings = None,
    episodes: Annotated[int, typer.Option(help="Episodes to play.")] = 100,
    seed: Seed = 0,
    explore: Annotated[float, typer.Option(help="The chance of a random allowed action at each step.")] = 0.0,
) -> None:
    """Record an agent's observations, actions, rewards, masks and propensities."""
    if len(agents) > 1:
        raise ValueError("a data set is one agent's. Run ibol collect once for each")
    if out is None and minari is None:
        raise ValueError("say where the data set goes: --out DIR, --out FILE.npz or --minari ID")
    data = collecting.collect(
        env, agents[0], episodes, seed, settings_of(settings), explore, out=out, minari=minari, progress=True
    )
    print(plain(f"{data}."))
    if data.optimum.any():
        print(f"Its rewards are {data.returns.sum() / data.optimum.sum():.1%} of OPT.")
    if out is not None:
        print(plain(f"Open it with ibol_agents.load_dataset({str(out)!r})."))
    if minari is not None:
        print(plain(f"Open it with minari.load_dataset({minari!r})."))
