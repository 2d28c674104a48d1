"""What the single and the vector environment share: masks, copying, and a spec that can be stored."""

import copy
import dataclasses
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
    """Keeps settings as they were given, and writes arrays, paths and hotels to JSON in forms that they also take."""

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
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range | set):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, enum.Enum):
        return value.value
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
