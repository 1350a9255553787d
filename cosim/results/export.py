"""A run as CSV. The other formats are in `cosim.exports`."""

from pathlib import Path

from cosim.errors import InputError
from cosim.exports.formats import export
from cosim.results.result import Result


def export_csv(result: Result, file: Path, patterns: list[str], force: bool) -> int:
    """A cell is empty where its signal has no sample with that stamp. Gives the number of rows."""
    if file.suffix.lower() != ".csv":
        raise InputError("is not the name of a CSV file. End the name in .csv.", file=file)
    return export(result, file, patterns, force)
