"""`cosim export`."""

from pathlib import Path
from typing import Annotated

import typer


def export(
    folder: Annotated[Path, typer.Argument(help="A run folder.")],
    file: Annotated[Path, typer.Argument(help="The CSV file to write.")],
    signal: Annotated[
        list[str] | None, typer.Option(help='Only these signals, such as "link.*". Repeatable.')
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a run's signals as one CSV table: a row for each stamp, a column for each element."""
    from cosim.results.export import export_csv
    from cosim.results.folder import load

    rows = export_csv(load(folder), file, signal or ["*"], force)
    print(f"wrote {rows:,} rows to {file}")
