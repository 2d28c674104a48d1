"""Kernels side by side, for calls so brief that the futures of a `ThreadPoolExecutor` would cost a third of them."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


def in_parallel(calls: Sequence[Callable[[], T]]) -> list[T]:
    """Make the first call in this thread and each other one in its own. All have ended when this returns or raises."""
    replies: list[SimpleQueue[Any]] = [SimpleQueue() for _ in calls[1:]]
    for number, reply in enumerate(replies):
        _helper(os.getpid(), number).put((calls[1 + number], reply))
    try:
        first = calls[0]()
    finally:
        others = [reply.get() for reply in replies]
    for result in others:
        if isinstance(result, Exception):
            raise result
    return [first, *others]


@functools.cache
def _helper(process: int, number: int) -> "SimpleQueue[Any]":
    """The queue of a thread that lasts. Each process has its own, since threads do not survive a fork."""

    def work() -> None:
        while True:
            call, reply = requests.get()
            try:
                reply.put(call())
            except Exception as error:
                reply.put(error)
            del call, reply

    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=work, daemon=True).start()
    return requests
