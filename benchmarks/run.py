"""Measure every speed and memory target: `python benchmarks/run.py [NAME]...`. Exits 1 if one is missed.

Targets are ratios of two things measured in turn in one run, so they carry from machine to machine.
"""

import sys

import around_a_policy
import contextual
import delay
import environments
import guarding
import history
import interrupts
import intervals
import logs
import loop
import network
import parts
import policies
import reading
import release
import sweeps

BENCHMARKS = {
    function.__name__: function
    for function in (
        *(loop.compiled, loop.optimum, loop.jobs, loop.scale, loop.startup),
        *(environments.single, environments.vector, environments.resets, environments.mixed, environments.peer),
        *(parts.own_loop, parts.own_parts, parts.own_index, parts.thompson, parts.learned),
        *(guarding.klucb, guarding.guard_speed, guarding.insurance, guarding.floors),
        *(around_a_policy.collect, around_a_policy.batched, around_a_policy.explain),
        *(logs.replay, logs.replay_coverage, logs.live_calls, logs.live_opening),
        *(delay.delay, history.history, release.release),
        *(sweeps.overhead, sweeps.memory, sweeps.hotel, sweeps.protocol, sweeps.adversaries),
        *(network.adwords, network.types, network.offers),
        *(contextual.linucb, contextual.features, contextual.regressor),
        *(reading.files, reading.refusals),
        *(policies.policy, intervals.coverage, interrupts.interrupt),
    )
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {', '.join(unknown)}. Valid: {', '.join(BENCHMARKS)}")
    missed = 0
    print("| Benchmark | Measure | Result | Target | Detail |\n|---|---|--:|--:|---|")
    for name in names:
        for result in BENCHMARKS[name]():
            missed += not result.met
            print(f"| `{name}` | {result}", flush=True)
    sys.exit(1 if missed else 0)
