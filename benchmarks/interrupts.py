"""How long a command goes on after Ctrl-C."""

import signal
import subprocess
import sys
import tempfile
import time

from measuring import Result

_LONG, _LARGE = (
    "--set horizon=2e7 --set n_resources=50",
    "--set n_resources=500 --set n_segments=1000 --set horizon=1e6",
)
COMMANDS = {
    "long episodes": f"compare -a ibol-ts {_LONG} --jobs 1",
    "long episodes in threads": f"compare -a ibol-ts {_LONG} --jobs 2",
    "a large LP": f"compare IBOLRecommendation-v0 -a random {_LARGE} --jobs 1",
    "a large LP in threads": f"compare IBOLRecommendation-v0 -a random {_LARGE} --jobs 2",
    "worker processes": "compare IBOLHotel-v0 --episodes 100000 --jobs 2",
    "stress": "stress IBOLMatching-v0 -a ibol-ts --set horizon=1e7",
    "training": "train IBOLMatching-v0",
}


def _seconds_after(command):
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            [sys.executable, "-m", "ibol_agents", *command.split(), "--out", f"{folder}/out"],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        time.sleep(12)
        process.send_signal(signal.SIGINT)
        started = time.perf_counter()
        said = process.communicate()[1]
        if process.returncode != 130 or "Traceback" in said or not said.endswith("from here\n"):
            raise RuntimeError(f"`ibol {command}` ended with status {process.returncode}:\n{said}")
        return time.perf_counter() - started


def interrupt():
    took = {name: _seconds_after(command) for name, command in COMMANDS.items()}
    slowest = max(took, key=took.get)
    yield Result(
        "From Ctrl-C to the end of a command", took[slowest], " s", f"the slowest of {len(took)}: {slowest}", at_most=2
    )
