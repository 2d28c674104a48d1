"""Results for other programs: CSV and JSON."""

import json
import math
from typing import Any

import pandas as pd

from ibol_envs import __version__
from ibol_envs.reading.files import FilePath, write_atomically

from ..arena.storage.results import Results
from ..logs.results import Replay

JSON_VERSION = 1


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. After an apostrophe it stays text."""
    risky = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r")))
    return f"'{value}" if risky else value


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    write_atomically(path, safe.to_csv(index=False).encode())


def strict_json(value: Any) -> str:
    """JSON with null for NaN, which JSON lacks."""

    def finite(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: finite(entry) for key, entry in part.items()}
        if isinstance(part, list):
            return list(map(finite, part))
        return None if isinstance(part, float) and not math.isfinite(part) else part

    return json.dumps(finite(value), indent=2, allow_nan=False)


def comparison_json(results: Results) -> str:
    (cell,) = results.cells
    return strict_json(
        {
            "format": "ibol-comparison",
            "version": JSON_VERSION,
            "ibol_version": results.ibol_version,
            "env": cell.env,
            "settings": cell.settings,
            "episodes": results.planned_episodes,
            "seed": results.seed,
            "summary": results.summary().reset_index().to_dict("records"),
            "failures": results.failures.drop(columns="traceback").to_dict("records"),
        }
    )


def replay_json(replay: Replay) -> str:
    facts = {"ibol_version": __version__, "rows": len(replay.log), "horizon": replay.horizon, "seed": replay.seed}
    summary = replay.summary().reset_index().to_dict("records")
    return strict_json(
        {"format": "ibol-replay", "version": JSON_VERSION, **facts, "summary": summary, "notes": list(replay.notes)}
    )
