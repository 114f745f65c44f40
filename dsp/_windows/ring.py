"""A ring buffer of snapshots."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Ring:
    """The newest `length` rows that were appended."""

    def __init__(self, length: int, columns: int, dtype: DTypeLike) -> None:
        self._rows = np.empty((length, columns), dtype)
        self.dtype = self._rows.dtype
        self.clear()

    def clear(self) -> None:
        self._next = self.filled = 0

    def append(self, rows: NDArray[Any]) -> None:
        length = len(self._rows)
        newest = rows[-length:]
        fitting = min(len(newest), length - self._next)
        self._rows[self._next : self._next + fitting] = newest[:fitting]
        if fitting < len(newest):
            self._rows[: len(newest) - fitting] = newest[fitting:]
        self._next = (self._next + len(newest)) % length
        self.filled = min(self.filled + len(newest), length)

    def zero_newest(self, count: int) -> None:
        self._rows[np.arange(self._next - min(count, self.filled), self._next)] = 0

    def oldest_first(self) -> NDArray[Any]:
        return np.concatenate([self._rows[self._next : self.filled], self._rows[: self._next]])
