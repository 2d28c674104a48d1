"""The progress bar, and the sign that something is at work where there is nothing to count."""

import contextlib
import importlib.util
import sys
from collections.abc import Callable, Iterator

_bars: list[Callable[[str], None]] = []
"""For each bar on show, what writes a remark beside it."""
_said: set[str] = set()


@contextlib.contextmanager
def at_work(remark: str) -> Iterator[None]:
    """Show a remark beside the bar, or on a terminal's last line. A notebook gets it once, and a log not at all."""
    stream = sys.stderr
    if _bars:
        write = _bars[-1]
    elif stream is not None and stream.isatty():

        def write(text: str) -> None:
            print(f"\r{' ' * (len(remark) + 6)}\r" + f"ibol: {text}" * bool(text), end="", file=stream, flush=True)
    else:
        if type(stream).__module__.startswith("ipykernel") and remark not in _said:
            _said.add(remark)
            print(f"ibol: {remark}", file=stream, flush=True)
        yield
        return
    write(remark)
    try:
        yield
    finally:
        write("")


@contextlib.contextmanager
def progress_bar(unit: str, shown: bool | None) -> Iterator[Callable[..., None]]:
    """Yields `advance(done, total, note="")`, drawn on standard error. `shown=None` draws only for a watcher."""
    if shown is not False:
        from rich import console, progress

        screen = console.Console(stderr=True)
        # In a notebook without the widgets, rich would draw no bar, and warn at each refresh.
        shown = bool(importlib.util.find_spec("ipywidgets")) if screen.is_jupyter else shown or screen.is_terminal
    if not shown:
        yield lambda *_: None
        return
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), unit
    times = progress.TimeElapsedColumn(), progress.TimeRemainingColumn()
    note = progress.TextColumn("{task.description}{task.fields[remark]}", markup=False)
    bar = progress.Progress(*columns, *times, note, console=screen, refresh_per_second=4, redirect_stdout=False)
    task = bar.add_task("", total=None, remark="")

    def advance(done: int, total: int, note: str = "") -> None:
        bar.update(task, completed=done, total=total, description=note)
        if not bar.live.is_started:  # Only now, so that a mistake found before any work is the only line printed.
            bar.start()
            _bars.append(remark)

    def remark(text: str) -> None:
        bar.update(task, remark=f" {text}".rstrip())

    try:
        yield advance
    finally:
        if bar.live.is_started:
            _bars.remove(remark)
            bar.stop()
