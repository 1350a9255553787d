"""Where two runs part."""

from dataclasses import dataclass

import numpy as np

from cosim.results.result import Result
from cosim.results.signal import Signal


@dataclass(frozen=True)
class Difference:
    t: float
    text: str


def differences(first: Result, second: Result, tolerance: float = 0.0) -> list[Difference]:
    """The first difference in each signal that has one, earliest first."""
    found = []
    for name in {**first, **second}:
        if name not in first or name not in second:
            found.append(
                Difference(0.0, f"{name} is only in the {'first' if name in first else 'second'} run")
            )
        elif difference := _first_difference(first[name], second[name], tolerance):
            found.append(difference)
    return sorted(found, key=lambda difference: difference.t)


def _first_difference(a: Signal, b: Signal, tolerance: float) -> Difference | None:
    if a.size != b.size:
        return Difference(0.0, f"{a.name} has size {a.size} against {b.size}")
    shared = min(a.count, b.count) if a.period == b.period else min(a.count, b.count, 1)
    for start, stop in a.spans(0, shared):
        ours, theirs = a.rows(start, stop), b.rows(start, stop)
        # With no tolerance the bits count, as they do in the digest.
        apart = (
            np.abs(ours - theirs) > tolerance if tolerance else ours.view(np.int64) != theirs.view(np.int64)
        )
        if apart.any():
            row, element = map(int, np.argwhere(apart)[0])
            values = f"{float(ours[row, element])!r} against {float(theirs[row, element])!r}"
            return Difference(float((start + row) * a.period), f"{a.label(element)} is {values}")
    if a.period != b.period:
        periods = f"every {float(a.period):g} s against every {float(b.period):g} s"
        return Difference(float(min(a.period, b.period)), f"{a.name} is sampled {periods}")
    if a.count != b.count:
        return Difference(float(shared * a.period), f"{a.name} has {a.count:,} samples against {b.count:,}")
    return None
