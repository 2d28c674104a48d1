"""Experiment files: a grid of settings × agents × episodes, in TOML."""

import itertools
import re
import tomllib
from pathlib import Path
from typing import Any

from ibol_envs.core import checks
from ibol_envs.reading.encodings import read_text
from ibol_envs.reading.files import FilePath, Snapshot

from .comparing import checked, run_plan
from .planning.plan import Cell, Plan, label_agents, label_value
from .storage.results import Results

MAX_CELLS = 100_000
_KEYS: dict[str, tuple[type, str]] = {
    "env": (str, "an environment's id in quotes"),
    "agents": (list, 'a list such as ["ibol-ucb", "random"]'),
    "episodes": (int, "a whole number"),
    "seed": (int, "a whole number"),
    "name": (str, "text in quotes"),
    "regret": (bool, "true or false"),
    "settings": (dict, "a table: [settings]"),
    "grid": (dict, "a table: [grid]"),
}


def load_experiment(path: FilePath) -> Plan:
    """The plan in an experiment file. Relative paths in it start at the file's folder."""
    text = re.sub(r"\r\n?", "\n", read_text(path))
    try:
        return _plan(tomllib.loads(text), Path(path))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _plan(content: dict[str, Any], path: Path) -> Plan:
    checks.all_known("key", content, _KEYS)
    for key, (kind, wanted) in _KEYS.items():
        if not isinstance(content.get(key, None if key in ("env", "agents") else kind()), kind):
            raise ValueError(f"{key} must be {wanted}" + ("" if key in content else ", and is missing"))
    settings, grid = content.get("settings", {}), content.get("grid", {})
    for key, values in grid.items():
        if key in settings:
            raise ValueError(f"{key} is in both [settings] and [grid]. Keep one")
        if not isinstance(values, list) or not values:
            raise ValueError(f"{key} in [grid] must be a list of the values to try")
        if len(set(map(label_value, values))) < len(values):
            raise ValueError(f"{key} in [grid] lists a value twice. Drop the repeat")
    checks.product_within({f"the values of {key}": len(values) for key, values in grid.items()}, MAX_CELLS)
    agents = label_agents(content["agents"])
    points = (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))
    cells = [Cell(content["env"], settings | p, agents, {key: label_value(v) for key, v in p.items()}) for p in points]
    options = content.get("episodes", 100), content.get("seed", 0), content.get("regret", False)
    return Plan(content.get("name", path.stem), cells, *options, files=Snapshot(path.parent))


def run_experiment(
    path: FilePath, out: FilePath, jobs: int = 1, *, scheduler: str | None = None, progress: bool | None = None
) -> Results:
    """Run an experiment file, skipping episodes already stored in `out`, and return all its results. See `compare`."""
    return checked(run_plan(load_experiment(path), out, jobs, scheduler, progress))
