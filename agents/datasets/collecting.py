"""`collect`, which checks a request and then plays it."""

import contextlib
import copy
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ibol_envs.core import checks
from ibol_envs.progress import progress_bar
from ibol_envs.reading.files import FilePath, Snapshot

from ..arena.planning.plan import describe_value, label_agents, make_env
from ..arena.planning.seeds import MAX_EPISODES, episode_seeds
from ..arena.playing.batching import flat_env
from ..arena.playing.setup import BATCH, EnvSetup
from ..core.exploring import new_explorer
from ..core.interface import is_agent
from ..core.registry import make
from . import files
from .dataset import Dataset, Steps
from .minari_export import check_minari, spec_text
from .recording import Recording, empty_steps
from .sinks import FolderSink, Sink, check_disk, check_memory


def collect(
    env: str,
    agent: Any,
    episodes: int = 100,
    seed: int = 0,
    env_kwargs: Mapping[str, Any] | None = None,
    explore: float = 0.0,
    *,
    out: FilePath | None = None,
    minari: str | None = None,
    progress: bool | None = None,
) -> Dataset:
    """Play an agent, and keep each step's observation, action, reward, mask and propensity.

    The episodes are those of `compare` with the same seed, so evaluate what you train on them with another.

    Args:
        env: An environment's id.
        agent: A string such as "ibol-pooled", or an agent. Each episode is played by a fresh copy.
        env_kwargs: The environment's settings.
        explore: The chance, at each step, of playing a uniform draw from the allowed actions in place of the agent's.
            The agent learns of the action that was played.
        out: A folder, which is written in pieces and may be larger than memory, or a `.npz` file. `load_dataset`
            opens both.
        minari: An id such as "ibol/matching-v0", under which to give the data set to Minari too.
        progress: Show a bar on standard error. By default, only in a terminal or a notebook.
    """
    episodes, rate = checks.whole("episodes", episodes, 1, MAX_EPISODES), checks.number("explore", explore, 0, 1)
    seeds = episode_seeds(checks.whole("seed", seed, 0, 2**64), episodes + BATCH).tolist()
    if not (isinstance(agent, str) or is_agent(agent)):
        raise ValueError(f"collect takes one agent: a name, from_policy(function), or an agent object, not {agent!r}")
    (label,), settings, snapshot = label_agents([agent]), dict(env_kwargs or {}), Snapshot(progress=progress)

    def fresh() -> gym.Env[Any, Any]:
        with snapshot.recording():
            return make_env(env, settings)

    setup, player = EnvSetup(fresh), make(agent) if isinstance(agent, str) else agent
    explorer, spec = new_explorer(setup.env.action_space, rate), _flat_spec(setup)
    made: dict[str, Any] = {"env": env, "env_kwargs": describe_value(settings), "agent": label, "explore": rate}
    place, empty = None if out is None else Path(out), empty_steps(setup.env, explorer)
    facts = {**made, "planned_episodes": episodes, "seed": int(seed), "spec": place and spec_text(spec)}
    length = _most_steps(setup, episodes)
    if minari is not None:
        check_disk(length * empty.row_bytes, check_minari(minari, spec))
    sink = _open_sink(empty, length, setup.limit, place, facts)
    with progress_bar("episodes", progress) as advance, contextlib.ExitStack() as at_end:
        if isinstance(sink, FolderSink):
            at_end.callback(sink.flush)  # After an error or Ctrl-C too, so that the finished episodes are kept.
        Recording(setup, player, explorer, sink, lambda: advance(sink.n_episodes, episodes)).play(seeds, episodes)
    if place and isinstance(sink, FolderSink):
        data = files.load_dataset(place)
    else:
        data = Dataset(**(arrays := sink.arrays()), **made, spec=spec)
        if place:
            files.write_archive(place, arrays, facts)
    if minari is not None:
        data.to_minari(minari)
    return data


def _open_sink(empty: Steps, length: int, longest: int, place: Path | None, facts: dict[str, Any]) -> Sink:
    """A sink for `length` steps, or an error if they cannot fit."""
    if place:
        files.check_unused(place)
        check_disk(length * empty.row_bytes, place)
        (place.parent if files.is_archive(place) else place).mkdir(parents=True, exist_ok=True)
    if place and not files.is_archive(place):
        check_memory(longest * empty.row_bytes, "one episode", "Use a shorter horizon")
        return FolderSink(empty, place, facts)
    remedy = "Give a folder as out, to have it written in pieces, or collect fewer episodes"
    check_memory(length * empty.row_bytes, "this data set", remedy)
    return Sink(empty, length)


def _most_steps(setup: EnvSetup, episodes: int) -> int:
    """The mean number of steps, plus seven standard deviations where the horizon varies."""
    arrivals = setup.scenario.arrivals
    spread = 2 * (arrivals.longest - arrivals.shortest) * math.sqrt(episodes)
    return min(setup.limit * episodes, math.ceil(arrivals.typical_horizon * episodes + spread))


def _flat_spec(setup: EnvSetup) -> EnvSpec | None:
    if not setup.plain:
        return flat_env(setup).spec
    spec = copy.copy(setup.env.spec)
    if spec is not None:
        spec.kwargs = {**spec.kwargs, "flatten": True, "masks": "info"}
    return spec
