"""`cosim diff`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def diff(
    first: Annotated[Path, typer.Argument(help="A run folder.")],
    second: Annotated[Path, typer.Argument(help="Another run folder.")],
    tolerance: Annotated[float, typer.Option(min=0, help="Ignore differences up to this size.")] = 0.0,
) -> None:
    """Name the signal and time at which two runs first differ. Exit status 1 if they do."""
    from cosim.results.differences import differences
    from cosim.results.folder import load

    ours = load(first)
    found = differences(ours, load(second), tolerance)
    if not found:
        print(
            f"the same: all {len(ours)} signals are {f'within {tolerance:g}' if tolerance else 'identical'}"
        )
        return
    print(f"first difference at t = {found[0].t:.9g} s: {found[0].text}")
    if found[1:]:
        print(f"{len(found) - 1} more signal{'s differ' if found[2:] else ' differs'}, from then or later")
    sys.exit(1)
