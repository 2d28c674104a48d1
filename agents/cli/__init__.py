"""The `ibol` command."""

import contextlib
import io
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ibol_envs import DataWarning, __version__
from ibol_envs.text import SPELL_OUT, plain

from . import (
    benchmarking,
    collecting,
    comparing,
    describing,
    fitting,
    interrupts,
    listing,
    replaying,
    searching,
    studies,
)

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)
app.command("compare")(comparing.compare)
app.command("benchmark")(benchmarking.benchmark)
app.command("list")(listing.list_all)
app.command("describe")(describing.describe)
app.command("run")(comparing.run)
app.command("report")(comparing.report)
app.command("fit-hotel")(fitting.fit_hotel)
app.command("train")(searching.train)
app.command("collect")(collecting.collect)
app.command("replay")(replaying.replay)
app.command("stress")(searching.stress)
app.command("reproduce")(studies.reproduce)
app.command("leaderboard")(studies.leaderboard)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Online resource allocation with learning. Start with `ibol compare`."""
    if version or context.invoked_subcommand is None:
        print(__version__ if version else context.get_help())
        raise typer.Exit


def main(arguments: list[str] | None = None) -> int:
    """Returns 0, or 1 if an agent, a worker or the machine failed, 2 for a user's mistake, and 130 after Ctrl-C."""
    owns_process = arguments is None and threading.current_thread() is threading.main_thread()
    if owns_process:
        interrupts.watch()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    try:
        with _warnings_as_lines():
            status = int(app(arguments, prog_name="ibol", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort) as stop:
        if isinstance(cause := stop.__context__, EOFError):  # typer takes it for Ctrl-D, but nothing here asks.
            place = traceback.extract_tb(cause.__traceback__)[-1]
            return _complain(f"a file is empty or cut off ({cause}), read at {place.filename}, line {place.lineno}", 1)
        status = interrupts.STATUS
    except (
        ValueError,
        ModuleNotFoundError,
        FileExistsError,
        NotADirectoryError,
        IsADirectoryError,
        PermissionError,
    ) as error:
        return _complain(str(error), 2)
    except (OSError, ArithmeticError) as error:
        return _complain(str(error), 1)
    except MemoryError:
        return _complain("out of memory. Use less data, a shorter horizon or fewer jobs", 1)
    except Exception as error:
        if not hasattr(error, "format_message"):  # The mark of a usage error, whose class typer does not export.
            raise
        return _complain(error.format_message(), 2)
    if status != interrupts.STATUS:
        return status
    return interrupts.finish() if owns_process else _complain(interrupts.MESSAGE, status)


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """A warning about the data is one line, printed once however many environments are built."""
    usual, told = warnings.showwarning, set()

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is not DataWarning:
            usual(message, category, *place, **more)
        elif str(message) not in told:
            told.add(str(message))
            _complain(f"warning: {message}", 0)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning, append=True)
        warnings.showwarning = show
        yield


def _complain(message: str, status: int) -> int:
    print("ibol:", " ".join(plain(message).split()), file=sys.stderr)
    return status
