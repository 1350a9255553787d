"""`cosim new`."""

from pathlib import Path
from typing import Annotated

import typer


def new(
    folder: Annotated[Path, typer.Argument(help="Where to write it. No file is ever replaced.")],
    urdf: Annotated[Path, typer.Option(help="The robot.")],
) -> None:
    """Write a scenario that moves a URDF robot under gravity, with a Python controller to edit."""
    import shlex

    from cosim_agents.starter.project import write_project

    written = write_project(folder, urdf)
    for path in written:
        print(f"wrote {path}")
    print(f"run it with: cosim run {shlex.quote(str(written[0]))}")
