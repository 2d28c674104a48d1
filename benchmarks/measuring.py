"""Timing, peak memory, and a result beside its target."""

import math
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
        target = target + self.unit if math.isfinite(self.at_least) or math.isfinite(self.at_most) else ""
        verdict = "" if self.met else " MISSED"
        return f"{self.measure} | {self.value:.3g}{self.unit}{verdict} | {target} | {self.detail} |"


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_turn(*functions, rounds=5):
    """The best time of each. They alternate, so that a busy spell of the machine hits them alike."""
    return [min(times) for times in zip(*([seconds(f) for f in functions] for _ in range(rounds)), strict=True)]


def in_new_process(*arguments):
    """The seconds and the peak megabytes of a new Python process."""
    # A child's peak starts at its parent's size, so a small process in between launches and measures it.
    launcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", launcher, sys.executable, *map(str, arguments)])
    return time.perf_counter() - start, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
