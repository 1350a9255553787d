"""`cosim report` and `cosim plot`."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.errors import InputError

Force = Annotated[bool, typer.Option("--force", help="Replace the file, whatever it holds.")]


def report(
    folders: Annotated[list[Path], typer.Argument(help="A run or study folder, or several run folders.")],
    out: Annotated[
        Path | None,
        typer.Option(help="The file to write; by default report.html in the folder, or overlay.html here."),
    ] = None,
    force: Force = False,
) -> None:
    """Rebuild a folder's report.html, or lay several runs over each other."""
    from cosim.report.page import write_overlay, write_report
    from cosim.report.study_page import write_study_report
    from cosim.studies.folder import SUMMARY

    if out and out.is_dir():
        raise InputError("is a folder. Name the file to write, such as report.html.", file=out)
    studies = [folder for folder in folders if (folder / SUMMARY).is_file()]
    if len(folders) == 1:
        written = (write_study_report if studies else write_report)(folders[0], out, force)
    elif studies:
        raise InputError(
            "is a study, and only runs can be laid over each other. Give it alone.", file=studies[0]
        )
    else:
        written = write_overlay(folders, out or Path("overlay.html"), force)
    print(f"wrote {written}")


def plot(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="DIR... [FILE]", help="Run folders, then a .png, .svg or .pdf file to write."),
    ],
    signal: Annotated[
        list[str] | None,
        typer.Option(
            help='Such as "link.*" or "link.q[0:3]". Repeatable. By default, what the metrics read.'
        ),
    ] = None,
    start: Annotated[str, typer.Option("--from", help='The first instant, such as "200 ms".')] = "0",
    until: Annotated[str | None, typer.Option(help="The last instant.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Another way to give FILE, which is by default plot.png.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="A line above the plot.")] = None,
    width: Annotated[float, typer.Option(min=2, max=20, help="In inches.")] = 6.5,
    dpi: Annotated[int, typer.Option(min=30, max=600, help="Of a PNG file.")] = 200,
    force: Force = False,
) -> None:
    """Save signals of one run or several as a picture for a paper."""
    from cosim import units
    from cosim.model.building import at_key
    from cosim.report.paper import save_plot

    if out is None and len(paths) > 1 and paths[-1].suffix and not paths[-1].is_dir():
        *paths, out = paths
    with at_key("--from"):
        first = units.seconds(start)
    with at_key("--until"):
        last = None if until is None else units.seconds(until)
    file = out or Path("plot.png")
    save_plot(paths, file, signal or (), (first, last), width=width, dpi=dpi, title=title, force=force)
    print(f"wrote {file}")
