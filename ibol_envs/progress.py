"""The progress bar."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(unit: str, shown: bool | None) -> Iterator[Callable[..., None]]:
    """Yields `advance(done, total, note="")`, drawn on standard error. `shown=None` draws only for a watcher."""
    if shown is not False:
        from rich import console, progress

        screen = console.Console(stderr=True)
        shown = shown or screen.is_terminal or screen.is_jupyter
    if not shown:
        yield lambda *_: None
        return
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), unit
    times = progress.TimeElapsedColumn(), progress.TimeRemainingColumn()
    note = progress.TextColumn("{task.description}", markup=False)
    bar = progress.Progress(*columns, *times, note, console=screen, refresh_per_second=4, redirect_stdout=False)
    task = bar.add_task("", total=None)

    def advance(done: int, total: int, note: str = "") -> None:
        bar.update(task, completed=done, total=total, description=note)
        bar.start()  # Only now, so that a mistake found before any work is the only line printed.

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
