"""Where samples go as a run makes them: growing .npy files, or memory."""

import fcntl
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import numpy as np

from cosim.errors import RunError
from cosim.model.ports import Vector

# Room for any row count, so that the header can be rewritten in place.
HEADER_BYTES = 128


class Store(Protocol):
    def write(self, signal: str, at: int, rows: Vector) -> None:
        """Make `rows` the signal's last rows, from row `at`."""


def npy_header(count: int, size: int) -> bytes:
    fields = f"{{'descr': '<f8', 'fortran_order': False, 'shape': ({count}, {size}), }}"
    return b"\x93NUMPY\x01\x00" + (HEADER_BYTES - 10).to_bytes(2, "little") + f"{fields:<117}\n".encode()


class FileStore:
    """The header is written after the rows that it counts, so a file opens whenever its writer is killed."""

    def __init__(self, files: Mapping[str, str], shared: bool = False) -> None:
        """A `shared` store marks the folder as in use until its process ends, even if it outlives its run."""
        self._files = files
        if shared and files:
            with suppress(OSError):
                fcntl.flock(os.open(Path(next(iter(files.values()))).parent, os.O_RDONLY), fcntl.LOCK_SH)

    def write(self, signal: str, at: int, rows: Vector) -> None:
        size, data = rows.shape[1], np.ascontiguousarray(rows, "<f8").reshape(-1).view(np.uint8)
        start, written = HEADER_BYTES + 8 * at * size, 0
        try:
            file = os.open(self._files[signal], os.O_WRONLY)
            try:
                while written < len(data):
                    written += os.pwrite(file, data[written:].data, start + written)
                if len(rows) == 0:
                    os.ftruncate(file, start)
            finally:  # On a full disk, the rows that did fit still count.
                whole = len(rows) if written == len(data) else written // (8 * size)
                os.pwrite(file, npy_header(at + whole, size), 0)
                os.close(file)
        except OSError as error:
            raise RunError(
                f"cannot write {self._files[signal]}: {error.strerror}. Make room, or record less."
            ) from None


def count_rows(path: Path) -> int:
    """The rows that the header counts and the file really holds."""
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
        (count, size), _, _ = np.lib.format.read_array_header_1_0(file)
    return min(count, (path.stat().st_size - HEADER_BYTES) // (8 * size)) if size else count


def read_rows(path: Path, size: int, start: int, stop: int) -> Vector:
    values = np.fromfile(path, "<f8", (stop - start) * size, offset=HEADER_BYTES + 8 * start * size)
    return values.reshape(stop - start, size)


class MemoryStore:
    def __init__(self) -> None:
        self._chunks: dict[str, list[Vector]] = {}

    def write(self, signal: str, at: int, rows: Vector) -> None:
        if len(rows) == 0:
            self._chunks[signal] = [self.values(signal, rows.shape[1])[:at]]
        self._chunks.setdefault(signal, []).append(rows.copy())

    def values(self, signal: str, size: int) -> Vector:
        return np.concatenate(self._chunks.get(signal) or [np.zeros((0, size))])
