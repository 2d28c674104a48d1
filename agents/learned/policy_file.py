"""The policy file: plain arrays and a JSON header in one `.npz`, read without pickle."""

import functools
import io
import json
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import __version__
from ibol_envs.kernels.arrays import Array, frozen
from ibol_envs.reading.files import FilePath, read_bytes, write_atomically
from ibol_envs.reading.sources import is_path

FORMAT, VERSION = "ibol-policy", 3


class PolicyFile(NamedTuple):
    """`header` has `algo`, `family`, `env`, `settings`, `steps`, `seed`, and the `command` that trains it again.

    Each version only adds to the one before. From `cma` the header has `timed`, whether the policy needs the horizon,
    and the arrays are `potential` and `index`. A flat policy may have `samples`, and the moments that normalise
    observations. Version 3 has `variants` and `keep_index`, as `train` does. From `cma` it has `ladder`, without which
    a network is priced by its top fares, and for customers with features the array `bonus` in place of `index`.
    """

    header: dict[str, Any]
    arrays: dict[str, Array]

    def save(self, path: FilePath) -> None:
        header = {**self.header, "format": FORMAT, "version": VERSION, "ibol": __version__}
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header)), **self.arrays}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        write_atomically(path, buffer.getvalue())


def load_policy(path: FilePath) -> PolicyFile:
    return _parse(read_bytes(path), str(path))


def as_policy(source: Any) -> PolicyFile:
    if not (isinstance(source, PolicyFile) or is_path(source)):
        raise ValueError(f"path must be a file from `ibol train`, not {source!r}")
    return source if isinstance(source, PolicyFile) else load_policy(source)


@functools.cache
def shipped_policy(name: str) -> PolicyFile:
    header, arrays = _parse(resources.files(__package__).joinpath(f"{name}.npz").read_bytes(), name)
    return PolicyFile(header, {key: frozen(array) for key, array in arrays.items()})


def unpack(content: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of an archive. Both are empty if it is damaged, or of another kind."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        arrays.pop("allow_pickle", None)  # Release 0.1.0 under NumPy 2.0 or 2.1 saved this argument as an array.
        return dict(json.loads(arrays.pop("header").item())), arrays
    except Exception:  # Damage surfaces as errors of zipfile, zlib, tokenize and more.
        return {}, {}


def _parse(content: bytes, name: str) -> PolicyFile:
    header, arrays = unpack(content)
    if header.get("format") != FORMAT:
        hint = f". For a model saved by SB3, use sb3:path={name}" * (b"policy.pth" in content)
        raise ValueError(f"{name} is damaged, or not a policy from `ibol train`{hint}")
    if header.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{name} has format version {header.get('version')}; this release reads up to {VERSION}. Upgrade ibol"
        )
    if not all(array.dtype.kind == "f" and np.isfinite(array).all() for array in arrays.values()):
        raise ValueError(f"{name} holds weights that are not finite numbers. Train it again")
    return PolicyFile(header, arrays)
