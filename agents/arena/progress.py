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
    bar = Progress(*columns, note, console=console, refresh_per_second=4, redirect_stdout=False)
    task = bar.add_task("", total=None)

    def advance(done: int, total: int, note: str = "") -> None:
        bar.update(task, completed=done, total=total, description=note)
        bar.start()  # Only now, so that a mistake found before any work is the only line printed.

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
