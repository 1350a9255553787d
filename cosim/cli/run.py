"""`cosim run`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.options import AsJson, Overrides, PlacementChoice, PlacementOption, ScenarioArgument
from cosim.cli.output import fresh_folder, print_json, say, stdout_kept_clear
from cosim.coordinator.launching import Launcher
from cosim.errors import RunError


def run(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(help="The run folder. Default: runs/NAME-1, -2, ...")] = None,
    overrides: Overrides = None,
    placement: PlacementOption = PlacementChoice.SCENARIO,
    realtime: Annotated[
        float | None,
        typer.Option(metavar="[FACTOR]", help="Follow the wall clock, or FACTOR times its pace."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a run that is already in the folder.")
    ] = False,
    as_json: AsJson = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Leave out the closing report of metrics.")
    ] = False,
) -> None:
    """Run a scenario and record it in a run folder."""
    with Launcher() as launcher:  # First, so that it loads numba while this process loads the scenario.
        import asyncio

        from cosim.cli.progress import Terminal, print_summary
        from cosim.scenario.document import parse_overrides
        from cosim.session import Session

        terminal = Terminal()
        session = Session(
            scenario,
            out=out or fresh_folder,
            set=parse_overrides(overrides or []),
            placement=placement.value,
            force=force,
            realtime=realtime,
            observer=terminal,
            launcher=launcher,
        )

        async def whole() -> None:
            async with session:
                await session.run_to_end()

        try:
            with stdout_kept_clear(), terminal:
                asyncio.run(whole())
        except (RunError, KeyboardInterrupt) as error:
            if not hasattr(session, "result"):
                raise
            say(f"error: {error}" if isinstance(error, RunError) else "interrupted")
    if as_json:
        print_json(session.result.summary)
    elif not no_report or session.result.status != "ok":
        print_summary(session.result)
    sys.exit({"ok": 0, "interrupted": 130}.get(session.result.status, 1))


def with_default_factor(arguments: list[str]) -> list[str]:
    """`--realtime` may stand without its factor, which typer cannot express."""

    def is_number(text: str) -> bool:
        return text.lstrip("-").replace(".", "", 1).replace("e", "", 1).replace("-", "", 1).isdecimal()

    following = [*arguments[1:], ""]
    return [
        "--realtime=1" if argument == "--realtime" and not is_number(after) else argument
        for argument, after in zip(arguments, following, strict=False)
    ]
