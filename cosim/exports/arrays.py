"""Each signal as arrays of its own: NumPy's NPZ and MATLAB's MAT."""

import re
import zipfile
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from cosim.errors import InputError
from cosim.results.signal import Signal

# MATLAB's limits for version 5 files.
_MAT_BYTES = 2**31 - 2**20
_MAT_NAME_LENGTH = 63


def _texts(signal: Signal) -> dict[str, list[str]]:
    return {
        "units": [unit or "" for unit in signal.units],
        "names": [name or "" for name in signal.names or [None] * signal.size],
    }


def write_npz(signals: list[Signal], stream: BinaryIO) -> int:
    """No agent has a slash in its name, so "t/link.q" cannot be another signal."""
    with zipfile.ZipFile(stream, "w") as archive:
        for signal in signals:
            for key, shape, read in (
                (signal.name, (signal.count, signal.size), signal.rows),
                (f"t/{signal.name}", (signal.count,), signal.stamps),
            ):
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(
                        member, {"descr": "<f8", "fortran_order": False, "shape": shape}
                    )
                    for span in signal.spans():
                        member.write(read(*span).astype("<f8", copy=False).tobytes())
            for key, texts in _texts(signal).items():
                with archive.open(f"{key}/{signal.name}.npy", "w") as member:
                    npy.write_array(member, np.array(texts, dtype=str))
    return sum(signal.count for signal in signals)


def write_mat(signals: list[Signal], stream: BinaryIO) -> int:
    """A struct for each signal, appended one at a time."""
    from scipy.io import savemat

    for signal in signals:
        if 8 * signal.count * (signal.size + 1) > _MAT_BYTES:
            raise InputError(f"{signal.name} is over the 2 GiB of a MAT variable. Use .parquet or .npz.")
    savemat(stream, {})
    taken: set[str] = set()
    for signal in signals:
        struct = {
            "name": signal.name,
            "t": signal.stamps(0, signal.count),
            "values": signal.rows(0, signal.count),
            **{key: np.array([texts], dtype=object) for key, texts in _texts(signal).items()},
        }
        taken.add(variable := _identifier(signal.name, taken))
        savemat(stream, {variable: struct}, oned_as="column")
    return sum(signal.count for signal in signals)


def _identifier(name: str, taken: set[str]) -> str:
    stem = re.sub(r"\W", "_", name, flags=re.ASCII)
    stem = stem if stem[0].isalpha() else f"x{stem}"
    found, number = stem[:_MAT_NAME_LENGTH], 1
    while found in taken:
        suffix = f"_{(number := number + 1)}"
        found = stem[: _MAT_NAME_LENGTH - len(suffix)] + suffix
    return found
