"""Ctrl-C is heard during long work, and loses nothing that had finished. `benchmarks/` times it."""

import signal
import subprocess
import sys
import threading

import pytest
from support import MATCHING

from ibol_agents import compare, load_results
from ibol_agents.arena.playing import episode
from ibol_agents.arena.scheduling import jobs
from ibol_envs.kernels.interrupts import interruptibly


def test_episodes_that_ended_inside_an_unfinished_job_are_kept(tmp_path, monkeypatch):
    def play(setup, agent, *arguments):
        if agent.name == "random":
            raise KeyboardInterrupt
        return episode.play(setup, agent, *arguments)

    monkeypatch.setattr(jobs, "play", play)
    with pytest.raises(KeyboardInterrupt):
        compare(MATCHING, ["ibol-ucb", "ib-known", "random"], 3, out=tmp_path)
    assert load_results(tmp_path).episodes["agent"].tolist() == ["ibol-ucb", "ib-known"]


def test_threads_stop_in_mid_episode(monkeypatch):
    calls, serve, ended = [], episode.serve, threading.Semaphore(0)

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        return serve(*arguments)

    def play(*arguments):
        try:
            finished.append(episode.play(*arguments))
        finally:
            ended.release()

    finished, before = [], signal.signal(signal.SIGUSR1, signal.default_int_handler)
    monkeypatch.setattr(episode, "serve", interrupting)
    monkeypatch.setattr(jobs, "play", play)
    try:
        with pytest.raises(KeyboardInterrupt):
            compare(MATCHING, ["ibol-ts"], 1, env_kwargs={"horizon": 10**6, "n_arms": 200}, jobs=2)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert (ended.acquire(timeout=300), finished) == (True, [])


def test_a_long_call_gives_its_result_or_its_error():
    assert (
        interruptibly(threading.get_ident, True) != interruptibly(threading.get_ident, False) == threading.get_ident()
    )
    with pytest.raises(ZeroDivisionError):
        interruptibly(lambda: 1 / 0, True)


def test_a_worker_ends_with_a_killed_parent():
    """The worker shares the parent's standard output, so that closes only when both have ended."""
    script = """
import os, time
from ibol_agents.arena.scheduling.workers import Processes
workers = Processes(1)
print(workers.submit(os.getpid).result(), flush=True)
workers.submit(lambda: time.sleep(600)).result()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.kill()
        assert parent.communicate(timeout=120)[0] == b""
