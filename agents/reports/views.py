"""What the results' `plot`, `report` and display methods call. Matplotlib is imported only once something is drawn."""

from pathlib import Path
from typing import Any

from ibol_envs.reading.files import FilePath

from ..adversaries.worst_case import WorstCase
from ..arena.storage.explanation import Explanation
from ..arena.storage.results import Results
from .tables import cell_tables, html_table

_CELLS_SHOWN = 12


def html(results: Results) -> str:
    tables = [table for cell in results.cells[:_CELLS_SHOWN] for table in cell_tables(cell, results.planned_episodes)]
    more = len(results.cells) - _CELLS_SHOWN
    return "\n".join(map(html_table, tables)) + f"<p>{more:,} more cells are in <code>summary()</code>.</p>" * (
        more > 0
    )


def plot(results: Results) -> Any:
    from .cell_figures import ratio_figure
    from .sweep_figures import sweep_figures

    across = sweep_figures(results, per_figure=len(results.cells)) if len(results.cells) > 1 else iter(())
    return next(across, None) or ratio_figure(results.cells[0])


def report(results: Results, folder: FilePath) -> Path:
    from .report import write_page, write_section

    return write_page(Path(folder), [write_section(results, Path(folder), "", ())])


def worst_case_words(worst: WorstCase) -> str:
    from .worst_case_words import in_words

    return in_words(worst)


def worst_case_figure(worst: WorstCase) -> Any:
    from .worst_case_figure import figure_of

    return figure_of(worst)


def explanation_words(found: Explanation) -> str:
    from .loss_words import in_words

    return in_words(found)


def of_losses() -> Any:
    from . import loss_views

    return loss_views


def of_replay() -> Any:
    from . import replay_views

    return replay_views


def of_benchmark() -> Any:
    from . import benchmark_views

    return benchmark_views
