"""A test's paths are relative to its file, or else to the working folder."""

from pathlib import Path


def beside(folder: Path, path: str | Path) -> str | Path:
    """`path` in `folder` if it is there, and else as it was given."""
    return folder / path if (folder / path).exists() else path
