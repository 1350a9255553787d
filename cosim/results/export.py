"""A run as one CSV table."""

import csv
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.results.result import Result
from cosim.results.signal import CHUNK_VALUES, Signal
from cosim.scenario.selection import matching


def export_csv(result: Result, file: Path, patterns: list[str], force: bool) -> int:
    """A cell is empty where its signal has no sample with that stamp. Gives the number of rows."""
    signals = [result[name] for name in matching(patterns, list(result))]
    if file.suffix.lower() != ".csv":
        raise InputError(
            "the format is chosen by the name, and only .csv is known. End the name in .csv.", file=file
        )
    heading = ["t"] + [
        signal.label(element) + (f" [{unit}]" if unit else "")
        for signal in signals
        for element, unit in enumerate(signal.units)
    ]
    count = 0
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("w" if force else "x", newline="", encoding="utf-8") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(heading)
            for rows in _blocks(signals):
                writer.writerows(rows)
                count += len(rows)
    except FileExistsError:
        raise InputError(
            "already exists. Choose another name, or add --force to replace it.", file=file
        ) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}. Choose another place.", file=file) from None
    return count


def _blocks(signals: list[Signal]) -> Iterator[list[list[object]]]:
    if not signals:
        return
    tick = Fraction(1, math.lcm(*(signal.period.denominator for signal in signals)))
    periods = [int(signal.period / tick) for signal in signals]
    end = max(signal.count * period for signal, period in zip(signals, periods, strict=True))
    width = 1 + sum(signal.size for signal in signals)
    window = min(periods) * max(1, CHUNK_VALUES // width)
    for start in range(0, end, window):
        spans = [
            (min(signal.count, -(-start // period)), min(signal.count, -(-(start + window) // period)))
            for signal, period in zip(signals, periods, strict=True)
        ]
        ticks = [np.arange(*span) * period for span, period in zip(spans, periods, strict=True)]
        stamps = np.unique(np.concatenate(ticks))
        table = np.full((len(stamps), width), "", dtype=object)
        table[:, 0], column = stamps / tick.denominator, 1
        for signal, span, own in zip(signals, spans, ticks, strict=True):
            table[np.searchsorted(stamps, own), column : column + signal.size] = signal.rows(*span)
            column += signal.size
        yield table.tolist()
