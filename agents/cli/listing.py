"""`ibol list`."""

import inspect
import json
from collections.abc import Iterable
from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ibol_envs import ENVIRONMENTS
from ibol_envs.arrivals import ARRIVALS
from ibol_envs.core.env import SHARED_SETTINGS

from ..core.registry import AGENTS


def _headline(thing: Any) -> str:
    return (inspect.getdoc(thing) or "").partition("\n")[0]


def _with_default(name: str, default: Any) -> str:
    if default is None or default is inspect.Parameter.empty:
        return name
    return f"{name}={default if isinstance(default, str) else json.dumps(default, default=str)}"


def list_all() -> None:
    """Explain each environment, setting, arrival process and agent."""
    console = Console(highlight=False)

    def section(title: str, summary: str, rows: Iterable[tuple[str, str]]) -> None:
        grid = Table.grid(padding=(0, 2))
        grid.add_column(style="cyan", min_width=24, no_wrap=True)
        for name, meaning in rows:
            grid.add_row(Text(name), Text(meaning))
        console.print(Text.assemble((title, "bold"), "  ", summary))
        console.print(Padding(grid, (0, 0, 1, 2)))

    for env_id, kind in ENVIRONMENTS.items():
        own = [(name, default) for name, default in kind.defaults().items() if name not in SHARED_SETTINGS]
        rows = [(_with_default(name, default), kind.settings.get(name, "")) for name, default in own]
        section(env_id, _headline(kind), rows + [(f"arrivals={n}", _headline(p)) for n, p in kind.own_arrivals.items()])
    section("Every environment", "--set KEY=VALUE", SHARED_SETTINGS.items())
    section("Arrivals", "--set arrivals=NAME", [(name, _headline(process)) for name, process in ARRIVALS.items()])
    agents = []
    for name, factory in AGENTS.items():
        options = ", ".join(_with_default(key, p.default) for key, p in inspect.signature(factory).parameters.items())
        agents.append((name, _headline(factory) + f" Options: {options}." * bool(options)))
    section("Agents", "-a NAME, -a NAME:OPTION=VALUE or -a FILE.py:CLASS", agents)
