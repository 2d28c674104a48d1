"""What the single and the vector environment share: masks, copying, and a spec that can be stored."""

import copy
import dataclasses
import datetime
import enum
import json
import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..kernels.arrays import Flags
from ..kernels.state import Owner
from .observations import with_mask
from .scenario import Scenario

MASK_PLACES = ("info", "observation")


class Shell(Owner):
    scenario: Scenario
    masks_in: str | None = None
    expects = False
    """Whether `step` gives the expected revenue in place of the realised."""
    _spec: EnvSpec | None = None

    def action_masks(self) -> Flags:
        raise NotImplementedError

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if type(spec) is EnvSpec:
            try:
                json.dumps(spec.kwargs)
            except (TypeError, ValueError):
                self._spec = _recast(spec, StorableSpec)

    def __copy__(self) -> Self:
        """Even a shallow copy gets its own episodes."""
        return copy.deepcopy(self, {id(self.scenario): self.scenario})

    def _masked(self, observation: Any, info: dict[str, Any]) -> Any:
        """Put the mask where the `masks` setting wants it, and return the observation."""
        if self.masks_in is None:
            return observation
        mask = np.asarray(self.action_masks(), np.int8)
        if self.masks_in == "observation":
            return with_mask(observation, mask)
        info["action_mask"] = mask
        if mask.ndim > 1:
            info["_action_mask"] = np.ones(len(mask), np.bool_)
        return observation


class StorableSpec(EnvSpec):
    """Keeps settings as they were given, and writes tables, paths and hotels to JSON in forms that they also take."""

    def to_json(self) -> str:
        kwargs = dict(self.kwargs)
        if isinstance(span := kwargs.get("horizon"), range):
            kwargs["horizon"] = span.start, span.stop - 1
        return _recast(self, EnvSpec, kwargs=_plain(kwargs)).to_json()


def _recast(spec: EnvSpec, kind: type[EnvSpec], **changes: Any) -> EnvSpec:
    return kind(**{field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init} | changes)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not callable(value):
        value = vars(value)
    if hasattr(value, "tocoo"):
        matrix = value.tocoo()
        value = {name: getattr(matrix, name) for name in ("shape", "row", "col", "data")}
    if isinstance(value, Mapping) and any(isinstance(key, tuple) for key in value):  # JSON has no such keys.
        import pandas as pd

        value = pd.Series(value)
    if hasattr(value, "iloc"):
        return _plain_frame(value if value.ndim == 2 else value.to_frame(name="" if value.name is None else value.name))
    if isinstance(value, Mapping):
        return {_plain(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range | set):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, datetime.date | datetime.time):
        return str(value)
    if getattr(getattr(value, "dtype", None), "kind", "") in ("M", "O"):
        return _plain(np.asarray(value, "M8[us]" if value.dtype.kind == "M" else object).tolist())
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _plain_frame(frame: Any) -> dict[str, Any]:
    def cells(values: Any) -> list[Any]:
        """What JSON lacks, such as a date, becomes text, and what is missing null."""
        listed = values.astype(object).where(values.notna(), None).tolist()
        return [cell if cell is None or isinstance(cell, str | int | float) else str(cell) for cell in listed]

    index, categorical = frame.index, [at for at, kind in enumerate(frame.dtypes) if kind.name == "category"]
    return ({"categorical": categorical} if categorical else {}) | {
        "index": [cells(index.get_level_values(level)) for level in range(index.nlevels)],
        "index_names": list(index.names),
        "columns": cells(frame.columns.get_level_values(-1)),
        "data": list(zip(*(cells(column) for _, column in frame.items()), strict=True)),
    }
