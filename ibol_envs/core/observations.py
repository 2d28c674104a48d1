"""What an observation holds, and where each field lies in the flat vector that kernels write."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ..kernels.arrays import Array, Observation, Singles


class Layout:
    """Fields lie in alphabetical order, as `gymnasium.spaces.flatten` puts them. All are in [0, 1]."""

    def __init__(self, initial: Mapping[str, Array]) -> None:
        self.initial: Singles = np.concatenate([initial[name].ravel() for name in sorted(initial)], dtype=np.float32)
        ends = np.cumsum([initial[name].size for name in sorted(initial)]).tolist()
        self.slices = {name: slice(*span) for name, *span in zip(sorted(initial), [0, *ends], ends, strict=False)}

    def space(self, flatten: bool) -> spaces.Space[Any]:
        def box(size: int) -> spaces.Box:
            return spaces.Box(0.0, 1.0, (size,), np.float32)

        if flatten:
            return box(len(self.initial))
        return spaces.Dict({name: box(part.stop - part.start) for name, part in self.slices.items()})

    def split(self, flat: Singles) -> dict[str, Singles]:
        """Views of one flat observation, or of a batch of them, by field."""
        return {name: flat[..., part] for name, part in self.slices.items()}

    def join(self, observation: Observation) -> Singles:
        """The flat form of an observation, or of a batch of them, in either form."""
        return np.concatenate([self.field(observation, name) for name in self.slices], axis=-1, dtype=np.float32)

    def field(self, observation: Observation, name: str) -> Array:
        """One field of an observation, or of a batch of them, in either form."""
        part = self.slices[name]
        if isinstance(observation, np.ndarray) and observation.shape[-1:] == self.initial.shape:
            return observation[..., part]
        try:
            values = np.asarray(observation[name])
        except (KeyError, IndexError, TypeError):
            raise ValueError(f"the observation has no {name!r}. Build one with problem.observation(...)") from None
        if values.shape[-1:] != (part.stop - part.start,):
            raise ValueError(
                f"the observation's {name!r} has shape {values.shape}, but this problem's has "
                f"{part.stop - part.start} entries. Build one with problem.observation(...)"
            )
        return values
