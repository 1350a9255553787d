"""`cosim sweep`, `cosim optimize` and `cosim identify`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.options import AsJson, Overrides
from cosim.cli.output import fresh_folder, print_json, say, stdout_kept_clear
from cosim.errors import RunError


def _command(name: str, purpose: str) -> Callable[..., None]:
    def command(
        study: Annotated[str, typer.Argument(help="A study file, or the name of a shipped study.")],
        out: Annotated[
            Path | None,
            typer.Option(
                help="The folder, in which an unfinished study resumes. Default: runs/NAME-1, -2, ..."
            ),
        ] = None,
        overrides: Overrides = None,
        workers: Annotated[
            int | None, typer.Option(help="Worker processes; 0 for none. Default: one for each core.")
        ] = None,
        scheduler: Annotated[
            str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
        ] = None,
        force: Annotated[bool, typer.Option("--force", help="Discard what the folder holds.")] = False,
        no_report: Annotated[bool, typer.Option("--no-report", help="Leave out report.html.")] = False,
        as_json: AsJson = False,
    ) -> None:
        from cosim.cli.study_progress import StudyTerminal, print_study
        from cosim.scenario.document import parse_overrides

        terminal = StudyTerminal(name)
        try:
            with stdout_kept_clear(), terminal:
                getattr(cosim, name)(
                    study,
                    out=out or _default_folder,
                    set=parse_overrides(overrides or []),
                    workers=workers,
                    scheduler=scheduler,
                    force=force,
                    report=not no_report,
                    watcher=terminal,
                )
        except (RunError, KeyboardInterrupt) as error:
            if terminal.result is None:
                raise
            say(
                f"error: {error}"
                if isinstance(error, RunError)
                else "interrupted; the same command resumes it"
            )
        assert terminal.result is not None
        if as_json:
            print_json(terminal.result.summary)
        else:
            print_study(terminal.result)
        sys.exit({"ok": 0, "interrupted": 130}.get(terminal.result.status, 1))

    command.__doc__ = purpose
    return command


def _default_folder(name: str, fingerprint: str) -> Path:
    """The one in which this very study was left unfinished, or else a new one."""
    from cosim.studies.folder import is_unfinished

    earlier = sorted(Path("runs").glob("*-*"))
    return next((path for path in earlier if is_unfinished(path, fingerprint)), None) or fresh_folder(name)


sweep = _command("sweep", "Run a scenario over grids, lists and random draws, into one table.")
optimize = _command("optimize", "Search for the parameters that give a metric its best value.")
identify = _command("identify", "Fit a scenario's parameters to measured CSV files.")
