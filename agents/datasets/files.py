"""A data set on disk: a folder with a `.npy` file for each array and `dataset.json`, or the same in one `.npz` file.

`dataset.json` is written last, and says how many rows of each array count.
"""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ibol_envs import __version__
from ibol_envs.kernels.arrays import Array
from ibol_envs.reading.files import FilePath, write_atomically
from ibol_envs.reading.notes import warn

from .dataset import EPISODE_ARRAYS, Dataset, Steps

FORMAT, VERSION, HEADER = "ibol-dataset", 1, "dataset.json"
_OTHER_FORMATS = {".csv", ".h5", ".hdf5", ".json", ".npy", ".parquet", ".pkl", ".pt", ".zip"}
_NAMES = (*Steps._fields, *EPISODE_ARRAYS)


def is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def check_unused(out: Path) -> None:
    """Refuse a place that holds a data set, or anything that would be overwritten."""
    if out.suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"collect writes a folder or a .npz file, not {out.suffix}. For HDF5, give the data to Minari")
    own = [out] if is_archive(out) or out.is_file() else [out / HEADER, *(out / f"{name}.npy" for name in _NAMES)]
    if taken := [path for path in own if path.exists()]:
        raise ValueError(f"{taken[0]} exists already, and is left as it is. Choose another out, or delete it")


def append(folder: Path, arrays: Mapping[str, Array], facts: dict[str, Any], n_steps: int, n_episodes: int) -> None:
    """Add rows to each array, which brings the data set to these numbers of steps and episodes."""
    for name, rows in arrays.items():
        total, path = n_steps if name in Steps._fields else n_episodes, folder / f"{name}.npy"
        # NumPy pads a header so that its length does not depend on the number of rows.
        facts_of_array: Any = np.lib.format.header_data_from_array_1_0(rows) | {"shape": (total, *rows.shape[1:])}
        np.lib.format.write_array_header_1_0(header := io.BytesIO(), facts_of_array)
        with path.open("r+b" if total > len(rows) else "wb") as file:
            file.seek(header.tell() + (total - len(rows)) * rows[:1].nbytes)
            file.write(rows.data)
            file.seek(0)
            file.write(header.getvalue())
    write_atomically(folder / HEADER, _header(facts, n_steps, n_episodes))


def write_archive(path: Path, arrays: Mapping[str, Any], facts: dict[str, Any]) -> None:
    partial = path.with_name(f".{os.getpid()}.partial.{path.stem}.npz")
    try:
        np.savez(partial, **arrays)
        with zipfile.ZipFile(partial, "a") as archive:
            archive.writestr(HEADER, _header(facts, len(arrays["rewards"]), len(arrays["starts"])))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _header(facts: dict[str, Any], n_steps: int, n_episodes: int) -> bytes:
    counts = {"steps": n_steps, "episodes": n_episodes}
    return json.dumps({"format": FORMAT, "version": VERSION, "ibol_version": __version__, **counts, **facts}).encode()


def load_dataset(path: FilePath) -> Dataset:
    """What `collect` wrote to `out`. A folder's arrays stay on disk until they are read, and cannot be changed."""
    place = Path(path)
    if not (place.is_file() or (place / HEADER).is_file()):
        raise ValueError(f"{path} holds no data set. Give the out of collect")
    try:
        if place.is_dir():
            header = _checked(json.loads((place / HEADER).read_bytes()))
            arrays = {name: np.load(place / f"{name}.npy", "r") for name in _NAMES}
        else:
            with zipfile.ZipFile(place) as archive:
                header = _checked(json.loads(archive.read(HEADER)))
                arrays = {name: np.lib.format.read_array(archive.open(f"{name}.npy")) for name in _NAMES}
        for name, array in arrays.items():
            count = header["steps" if name in Steps._fields else "episodes"]
            if len(array) < count:
                raise ValueError(f"{name} has {len(array):,} of {count:,} rows")
            arrays[name] = array[:count]
        _check_agreement(arrays)
        spec = None if header["spec"] is None else EnvSpec.from_json(header["spec"])
        made = {name: header[name] for name in ("env", "env_kwargs", "agent", "explore")}
        episodes, planned = header["episodes"], header["planned_episodes"]
    except _TooNew as error:
        raise ValueError(f"{path} has format version {error}, and this release reads {VERSION}. Upgrade ibol") from None
    except (ValueError, KeyError, TypeError, EOFError, FileNotFoundError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is damaged, or is not a data set ({error}). Restore it from a copy, or collect it again: the same "
            "seed gives the same data"
        ) from None
    if episodes < planned:
        warn(f"{path} has {episodes:,} of the {planned:,} episodes asked for: its collection stopped, or still runs.")
    return Dataset(**arrays, **made, spec=spec)


def _check_agreement(arrays: Mapping[str, Array]) -> None:
    starts = arrays["starts"]
    if starts[:1].tolist() != [0] or (np.diff(starts, append=len(arrays["rewards"])) <= 0).any():
        raise ValueError("starts does not divide the steps into episodes")
    for name, twin in (("observations", "final_observations"), ("masks", "final_masks"), ("actions", "agent_actions")):
        if arrays[name].shape[1:] != arrays[twin].shape[1:]:
            raise ValueError(f"the rows of {name} and {twin} differ in shape")


class _TooNew(Exception):
    pass


def _checked(header: Any) -> Any:
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if header["version"] != VERSION:
        raise _TooNew(header["version"])
    return header
