"""The progress bar."""

import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn


@contextlib.contextmanager
def progress_bar(unit: str, shown: bool | None) -> Iterator[Callable[..., None]]:
    """Yields `advance(done, total, note="")`, drawn on standard error. `shown=None` draws only for a watcher."""
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if shown is None else shown):
        yield lambda *_: None
        return
    columns = BarColumn(), MofNCompleteColumn(), unit, TimeElapsedColumn(), TimeRemainingColumn()
    note = TextColumn("{task.description}", markup=False)
    with Progress(*columns, note, console=console, refresh_per_second=4, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, note="": bar.update(task, completed=done, total=total, description=note)
