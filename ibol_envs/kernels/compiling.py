"""The wait while numba compiles: showing it, and keeping it short."""

import contextlib
import gc
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from numba.core import config, event

from ..progress import at_work
from .source import PACKAGES

T = TypeVar("T")

_lock = threading.RLock()


class _Once(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], None]) -> None:
        self._calls = [call]

    def on_start(self, _: Any) -> None:
        while self._calls:
            self._calls.pop()()

    def on_end(self, _: Any) -> None:
        pass


def when_compiling(call: Callable[[], None]) -> contextlib.AbstractContextManager[Any]:
    """Within this, call a function once, if and when numba compiles. Loading from the cache does not count."""
    listening: contextlib.AbstractContextManager[Any] = event.install_listener("numba:compile", _Once(call))
    return listening


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Compile in one thread at a time, and show it."""
    if config.DISABLE_JIT:
        raise ValueError(
            "ibol cannot run with NUMBA_DISABLE_JIT=1, because its kernels use machine instructions. Unset it. To "
            "debug a struct of your own, call its methods from Python, where they are ordinary ones"
        )

    def begin() -> None:
        until.enter_context(at_work("compiling, for the first use only"))
        if gc.isenabled():  # Collecting would take a tenth of the time.
            gc.disable()
            until.callback(gc.enable)

    with _lock, contextlib.ExitStack() as until, when_compiling(begin):
        yield


def reason_for(error: Exception) -> str:
    """The gist of one of numba's errors, which tell of every call on the way: the first place in a user's file."""
    text, modules = re.sub(r"\x1b\[[0-9;]*m", "", str(error)), map(sys.modules.get, ("numba", *PACKAGES))
    folders = tuple(os.path.dirname(str(module.__file__)) + os.sep for module in modules if module)
    places = re.finditer(r'File "([^<"][^"]*)", line (\d+)', text)
    own = next((place for place in places if not os.path.abspath(place[1]).startswith(folders)), None)
    # Each call on the way adds a level, which starts with these words.
    level = (
        text[: own.start() if own else None].split("Failed in nopython mode pipeline")[-1].partition("\n")[2] or text
    )
    gist = " ".join(re.split(r"There are \d+ candidate|During: |File \"", level)[0].replace(">>>", "").split())
    return gist[:300] + (f", at line {own[2]} of {own[1]}" if own else "")


def with_deep_stack(function: Callable[[Any], T], argument: Any) -> T:
    """Call a function that recurses deeply, as numba's compiler does.

    CPython keeps frames in blocks of 16 KB, and asks the system for a new block whenever a call does not fit. In a
    loop at a block's edge, that took a sixth of a first compile. So this function claims a frame of just over 512 KB,
    for which CPython takes 1 MB, and the calls below it fit into the rest.
    """
    return function(argument)


with_deep_stack.__code__ = with_deep_stack.__code__.replace(co_stacksize=1 << 16)
