"""Lets Ctrl-C stop worker threads and long native calls. Python delivers it only to the main thread's Python code."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
_thread = threading.local()


def stop_with(event: threading.Event) -> None:
    """Make `heed_interrupt` raise KeyboardInterrupt in the calling thread once `event` is set."""
    _thread.stop = event


def heed_interrupt() -> None:
    if hasattr(_thread, "stop") and _thread.stop.is_set():
        raise KeyboardInterrupt


def interruptibly(call: Callable[[], T], is_long: bool) -> T:
    """Return `call()`. If `is_long`, run it in a thread, so that Ctrl-C ends the wait while the call runs on."""
    heed_interrupt()
    if not is_long:
        return call()
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([future], timeout=0.1).done:
        heed_interrupt()
    return future.result()
