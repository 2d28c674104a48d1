"""The file in which an informed or a market adversary keeps what it found: the settings that it chose, as JSON."""

import functools
import inspect
import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import gymnasium as gym
import numpy as np

from ..reading.encodings import read_text
from ..reading.files import FilePath, locate, write_atomically
from ..reading.sources import is_path

FORMAT, VERSION = "ibol-adversary", 1
_HEAD = 512
F = TypeVar("F", bound=Callable[..., None])


def save_found(path: FilePath, env_id: str, settings: Mapping[str, Any]) -> None:
    content = {"format": FORMAT, "version": VERSION, "env": env_id}
    chosen = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in settings.items())
    write_atomically(path, f'{json.dumps(content)[:-1]}, "settings": {{\n{chosen}\n}}}}\n'.encode())


def read_found(arrivals: Any, reader: type | None = None) -> dict[str, Any] | None:
    """The settings in the adversary's file at the path `arrivals`, or None if `arrivals` is anything else.

    `reader` is the class that will use them. If the file holds a market, that must be the market's environment.
    """
    if not is_path(arrivals) or not _opens_an_object(arrivals):
        return None
    try:
        text = read_text(arrivals)
        if FORMAT not in text:
            return None
        content = json.loads(text)
    except ValueError as error:
        raise ValueError(f"arrivals: cannot read {arrivals} as JSON ({error}). `ibol stress` writes it anew") from None
    if (version := content.get("version")) != VERSION:
        raise ValueError(
            f"arrivals: {arrivals} has format version {version!r}, and this release reads {VERSION}. Upgrade ibol"
        )
    if not isinstance(settings := content.get("settings"), dict) or "arrivals" not in settings:
        raise ValueError(f"arrivals: {arrivals} holds no settings with arrivals. `ibol stress` writes it anew")
    if reader is not None and len(settings) > 1:
        env_id = str(content.get("env"))
        kind = str(getattr(gym.registry.get(env_id), "entry_point", ""))
        if all(kind != f"{base.__module__}:{base.__name__}" for base in reader.__mro__):
            raise ValueError(f"arrivals: {arrivals} holds a market for another environment. Replay it on {env_id}")
    return settings


def _opens_an_object(path: FilePath) -> bool:
    try:
        if not locate(path).is_file():  # A look at a pipe would use it up.
            return False
        with locate(path).open("rb") as file:
            return file.read(_HEAD).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    except (OSError, ValueError):
        return False


def replays_found(init: F) -> F:
    """Let an environment's `__init__` take an adversary's file as `arrivals`, and apply every setting in the file."""
    signature = inspect.signature(init)

    @functools.wraps(init)
    def expanded(*arguments: Any, **settings: Any) -> None:
        given = dict(zip(signature.parameters, arguments, strict=False)) | settings
        if (found := read_found(path := given.get("arrivals"), type(arguments[0]))) is None:
            return init(*arguments, **settings)
        for name, value in found.items():
            both = name != "arrivals" and given.get(name) is not None and value is not None
            if both and not np.array_equal(given[name], value):
                raise ValueError(
                    f"settings contradict each other: {path} sets {name} too, to another value. Drop {name}"
                )
        return init(**given | found)  # A null in the file unsets that setting.

    return cast(F, expanded)
