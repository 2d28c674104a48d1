"""Ctrl-C ends the command promptly, whatever it is doing."""

import atexit
import os
import signal
import socket
import sys
import threading
import time
from typing import NoReturn

STATUS, MESSAGE = 130, "interrupted. With --out, the same command goes on from here"
_GRACE_SECONDS = 1.0
_told = threading.Lock()


def watch() -> None:
    """The command normally winds down by itself. Native code may not return in time, and a callback of LLVM's swallows
    the exception, so a thread hears the signal too. The store's transactions make a sudden end safe.
    """
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)

    def wait() -> None:
        with heard, told:
            while signal.SIGINT not in heard.recv(64):
                pass
            time.sleep(_GRACE_SECONDS)
            if _told.acquire(blocking=False):
                print(
                    "\x1b[?25h\n" * sys.stderr.isatty() + f"ibol: {MESSAGE}", file=sys.stderr
                )  # Shows the cursor again.
            _leave()

    threading.Thread(target=wait, daemon=True).start()


def finish() -> NoReturn:
    """End the process without unloading its libraries: that is slow, and crashes a solver that was left running."""
    if _told.acquire(blocking=False):
        print(f"ibol: {MESSAGE}", file=sys.stderr)
    atexit._run_exitfuncs()
    sys.stdout.flush()
    _leave()


def _leave() -> NoReturn:
    sys.stderr.flush()
    os._exit(STATUS)
