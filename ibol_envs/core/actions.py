"""Actions as users give them, and as kernels take them: short integer vectors."""

import operator
from typing import Any

import numpy as np
from gymnasium import spaces

from ..kernels.arrays import Array, Ints


class Numbered:
    """A `Discrete` space whose last action passes.

    Attributes:
        length: The length of an action inside kernels.
        width: How many values each of its entries can take.
        choices: The length of a mask.
    """

    length = 1

    def __init__(self, space: Any) -> None:
        self.space, self.choices = space, int(space.n if isinstance(space, spaces.Discrete) else np.sum(space.nvec))
        self._bound = self.width = self.choices

    def passing(self) -> Any:
        return self.choices - 1

    def encode(self, action: Any, encoded: Ints) -> None:
        try:
            index = operator.index(action)
        except TypeError:
            index = -1
        if not 0 <= index < self._bound:
            raise ValueError(f"action {action!r} is outside the action space {self.space}")
        encoded[0] = index

    def encode_batch(self, actions: Any, rows: int) -> Array:
        return self._bounded(actions, (rows,))[:, None]

    def decode(self, encoded: Ints) -> Any:
        return encoded.item(0)

    def decode_batch(self, encoded: Ints) -> Array:
        return encoded[:, 0].copy()

    def _bounded(self, actions: Any, shape: tuple[int, ...]) -> Array:
        values = np.asarray(actions)
        if values.shape != shape or values.dtype.kind not in "biu" or values.min() < 0 or values.max() >= self._bound:
            raise ValueError(
                f"action outside the action space {self.space}: expected integers from 0 to {self._bound - 1} "
                f"with shape {shape}, got {np.array2string(values, threshold=20)}"
            )
        return values


class Listed(Numbered):
    """A `Discrete` space that numbers the rows of a table. The first row passes."""

    def __init__(self, space: Any, table: Array) -> None:
        super().__init__(space)
        self.table, self.length = table.astype(np.int64), table.shape[1]
        self.width = int(table.max(initial=1)) + 1
        self._numbers = {row.tobytes(): action for action, row in enumerate(self.table)}

    def passing(self) -> Any:
        return 0

    def encode(self, action: Any, encoded: Ints) -> None:
        super().encode(action, encoded)
        encoded[:] = self.table[encoded[0]]

    def encode_batch(self, actions: Any, rows: int) -> Array:
        return self.table[self._bounded(actions, (rows,)).astype(np.int64)]

    def decode(self, encoded: Ints) -> Any:
        return self._numbers[encoded.tobytes()]

    def decode_batch(self, encoded: Ints) -> Array:
        whole = np.ascontiguousarray(encoded).view(f"V{8 * self.length}")[:, 0]  # Each row as its bytes.
        return np.fromiter(map(self._numbers.__getitem__, whole.tolist()), np.int64, len(encoded))


class Vectors(Numbered):
    """A `MultiDiscrete` space whose entries have one range. An action that is `nothing` throughout passes."""

    def __init__(self, space: Any, nothing: int) -> None:
        super().__init__(space)
        self.length, self._bound, self._nothing = len(space.nvec), int(space.nvec[0]), nothing
        self.width = self._bound

    def passing(self) -> Any:
        return np.full(self.length, self._nothing)

    def encode(self, action: Any, encoded: Ints) -> None:
        values = np.asarray(action)
        # For one short vector, sorting in Python takes a fraction of the time of NumPy's min and max.
        entries = sorted(values.tolist()) if values.shape == (self.length,) and values.dtype.kind in "biu" else [-1]
        encoded[:] = values if entries[0] >= 0 and entries[-1] < self._bound else self._bounded(values, (self.length,))

    def encode_batch(self, actions: Any, rows: int) -> Array:
        return self._bounded(actions, (rows, self.length))

    def decode(self, encoded: Ints) -> Any:
        return encoded.copy()

    def decode_batch(self, encoded: Ints) -> Array:
        return encoded.copy()
