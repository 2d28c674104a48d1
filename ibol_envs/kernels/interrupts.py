"""Ctrl-C reaches only the main thread, and only between Python's instructions. Long work stays within its reach."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
_thread = threading.local()


def stop_with(event: threading.Event) -> None:
    """Let this event stand for Ctrl-C in the calling thread."""
    _thread.stop = event


def heed_interrupt() -> None:
    if hasattr(_thread, "stop") and _thread.stop.is_set():
        raise KeyboardInterrupt


def interruptibly(call: Callable[[], T], is_long: bool) -> T:
    """Make a long native call in a thread that can be left behind. After Ctrl-C it runs on unheard until it ends."""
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
