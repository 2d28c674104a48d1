"""The wait while numba compiles: showing it, and keeping it short."""

import contextlib
import gc
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import codegen, compiler, event

from ..progress import at_work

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

    def begin() -> None:
        until.enter_context(at_work("compiling, for the first use only"))
        if gc.isenabled():  # Collecting would take a tenth of the time.
            gc.disable()
            until.callback(gc.enable)

    with _lock, contextlib.ExitStack() as until, when_compiling(begin):
        yield


class _NoEngine:
    """The code generator, less the step that needs machine code."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, env: Any) -> None:
        pass


class _ForLinking(codegen.JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class InlinedOnly(compiler.Compiler):  # type: ignore[misc]
    """For functions that only kernels call.

    numba optimises each function and makes machine code of it, and then does both again wherever it is inlined. Here
    only the kernel gets them. The hooks are numba's private ones: check them when it is upgraded.
    """

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
