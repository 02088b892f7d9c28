"""Keep arrays over a group's sensors in a snapshot, and carry them to another bundle's sensors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kerbwatch.core.state import State


def put(array: np.ndarray, rows: np.ndarray, *lines: np.ndarray | float) -> None:
    """Do `array[:, rows] = lines`, which numpy does several times faster a line at a time."""
    for number, line in enumerate(lines):
        array[number][rows] = line


class Carry(NamedTuple):
    """Which sensors of a snapshot's group are which of the present one."""

    old_size: int
    old: list[int]
    new: list[int]

    def into(self, array: np.ndarray, content: bytes | None) -> None:
        """Copy the sensors' values from a snapshot's piece, unless its layout is another."""
        if content and len(content) * array.shape[-1] == array.nbytes * self.old_size:
            before = np.frombuffer(content, array.dtype).reshape(*array.shape[:-1], -1)
            array[..., self.new] = before[..., self.old]

    def all_into(self, arrays: Mapping[str, np.ndarray], state: State) -> None:
        for name, array in arrays.items():
            self.into(array, state.get(name))


class PastWindows:
    """Past windows by cell, newest first. They are bulky, so a snapshot shares their memory."""

    def __init__(self, name: str, fitted: np.ndarray) -> None:
        self._name = name
        self._fitted = fitted
        self.pieces: State = {}  # The cells that differ from the bundle's.

    def cell(self, cell: int) -> np.ndarray:
        fitted: np.ndarray = self._fitted[cell]
        content = self.pieces.get(f"{self._name}/{cell}")
        return np.frombuffer(content, fitted.dtype).reshape(fitted.shape) if content else fitted

    def add(self, cell: int, rows: np.ndarray, windows: np.ndarray) -> None:
        """Put a window on top for each of these sensors, and let their oldest go."""
        past = self.cell(cell).copy()
        past[1:, :, rows] = past[:-1, :, rows]
        past[0][:, rows] = windows
        self.pieces[f"{self._name}/{cell}"] = past.tobytes()

    def restore(self, state: State, carry: Carry) -> None:
        for cell in range(len(self._fitted)):
            if (key := f"{self._name}/{cell}") in state:
                past = self.cell(cell).copy()
                carry.into(past, state[key])
                self.pieces[key] = past.tobytes()
