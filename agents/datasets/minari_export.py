"""A data set in Minari's format."""

import shutil
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from ibol_envs import __version__
from ibol_envs.kernels.arrays import Array

from ..core.extras import require_extra


def check_minari(dataset_id: str, spec: EnvSpec | None) -> Any:
    """Raise what would stop `write_minari`. Returns the folder that it will make."""
    require_extra("minari", "a Minari data set")
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise ValueError(f"a Minari id looks like ibol/matching-v0, not {dataset_id!r}") from None
    if spec_text(spec) is None:
        raise ValueError(
            "Minari stores the environment's settings as JSON, and these hold a function or the like. Give arrays or "
            "files in its place"
        )
    if (folder := get_dataset_path(dataset_id)).exists():
        raise ValueError(
            f"Minari has a data set {dataset_id} already, in {folder}. Choose another version, or remove it with "
            "minari.delete_dataset"
        )
    return folder


def spec_text(spec: EnvSpec | None) -> str | None:
    """A spec as JSON, if it can be that."""
    try:
        return None if spec is None else spec.to_json()
    except (TypeError, ValueError):
        return None


def write_minari(data: Any, dataset_id: str, metadata: dict[str, Any]) -> Any:
    folder = check_minari(dataset_id, data.spec)
    import minari

    env: Any = gym.make(EnvSpec.from_json(data.spec.to_json()))
    if not np.array_equal(env.reset(seed=int(data.seeds[0]))[0], data.observations[0]):
        raise ValueError(
            "the environment that Minari would recover does not repeat this data. If a file that it reads has changed, "
            "restore it. If a setting is a table, save that as a file and give its path"
        )
    described = {"algorithm_name": data.agent, "description": f"{data}. Collected with ibol {__version__}."}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"`\w+` is set to None")
            buffers: Any = _buffers(data)
            made = minari.create_dataset_from_buffers(dataset_id, buffers, env, **described | metadata)
        made.storage.update_episode_metadata([{"optimum": optimum} for optimum in data.optimum.tolist()])
    except BaseException:  # Minari would load half a data set as if it were whole.
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return made


def _buffers(data: Any) -> Iterator[Any]:
    """Minari has one more observation and info than steps. Info t + 1 comes from step t, and info 0 from the reset."""
    from minari.data_collector import EpisodeBuffer

    def after_reset(steps: Array) -> Array:
        return np.concatenate([np.zeros_like(steps[:1]), steps])

    for number, seed in enumerate(data.seeds.tolist()):
        rows = data.episode(number)
        last: Any = np.arange(rows.start, rows.stop) == rows.stop - 1
        observations: Any = np.vstack([data.observations[rows], data.final_observations[number]])
        infos = {
            "outcome": after_reset(data.outcomes[rows]),
            "action_mask": np.vstack([data.masks[rows], data.final_masks[number]]).astype(np.int8),
            "propensity": after_reset(data.propensities[rows]),
            "agent_action": after_reset(data.agent_actions[rows]),
        }
        is_whole = not data.truncated[number]
        yield EpisodeBuffer(
            seed=seed,
            observations=observations,
            actions=data.actions[rows],
            rewards=data.rewards[rows],
            terminations=last & is_whole,
            truncations=last & (not is_whole),
            infos=infos,
        )
