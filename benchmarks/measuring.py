"""Timing, peak memory, and a result beside its target."""

import math
import os
import subprocess
import sys
import time
from typing import NamedTuple


class Result(NamedTuple):
    measure: str
    value: float
    unit: str
    detail: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self):
        return self.at_least <= self.value <= self.at_most

    def __str__(self):
        target = f"≥ {self.at_least:g}" if self.at_most == math.inf else f"≤ {self.at_most:g}"
        verdict = "" if self.met else " MISSED"
        return f"{self.measure} | {self.value:.3g}{self.unit}{verdict} | {target}{self.unit} | {self.detail} |"


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_turn(*functions, rounds=5):
    """The best time of each. They alternate, so that a busy spell of the machine hits them alike."""
    return [min(times) for times in zip(*([seconds(f) for f in functions] for _ in range(rounds)), strict=True)]


def in_new_process(*arguments):
    """The seconds and the peak megabytes of a new Python process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
