"""What the study commands show while they run and when they end."""

import math
import shlex
import sys
from typing import Any, Self

from cosim.cli.output import as_shown, print_rows, warn
from cosim.report.document import REPORT
from cosim.report.markup import with_unit
from cosim.studies.campaign import Watcher
from cosim.studies.folder import BEST
from cosim.studies.result import StudyResult

_MOST_ROWS = 25


class StudyTerminal(Watcher):
    """The bar is drawn only when standard error is a terminal."""

    def __init__(self, title: str) -> None:
        self.result: StudyResult | None = None
        self._bar: Any = None
        if sys.stderr.isatty():
            from rich import console, progress

            self._bar = progress.Progress(
                title,
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
                "{task.description}",
                console=console.Console(stderr=True),
                refresh_per_second=4,
                transient=True,
            )
            self._task = self._bar.add_task("loading and compiling", total=None)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def advanced(self, done: int, expected: int | None, cost: float | None) -> None:
        if self._bar:
            best = "" if cost is None else f"best so far {cost:.6g}"
            self._bar.update(
                self._task, completed=done, total=expected and max(done, expected), description=best
            )

    def noticed(self, message: str) -> None:
        warn(message)

    def ended(self, result: StudyResult) -> None:
        self.result = result


def _text(value: Any, unit: str | None = None) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value).partition("\n")[0]
    return f"{value:.6g} {unit or ''}".rstrip()


def print_study(result: StudyResult) -> None:
    summary, units = result.summary, result.summary["units"]
    counts = "".join(f", {summary[key]:,} {word}" for key, word in _COUNTS if summary[key])
    print(f"{summary['study']}: {result.status}")
    print(f"  {result.evaluations:,} evaluations in {summary['seconds']:.3g} s{counts}")
    if "statistics" in summary:
        _print_sweep(result)
    if len(methods := summary.get("methods", {})) > 1:
        rows = [("method", "cost", "worst start", "points")]
        for name, found in methods.items():
            each = found["cost_of_each_start"]
            worst = None if None in each or len(each) < 2 else max(each, key=lambda c: abs(c - found["cost"]))
            rows.append((name, _text(found["cost"]), _text(worst), f"{found['points']:,}"))
        print_rows(rows)
    if result.best is not None:
        unit = units.get("cost") or units.get(summary.get("objective"))
        rows = [
            (key, _text(value, units.get(key)), *_remarks(result, key)) for key, value in result.best.items()
        ]
        worst_case = "worst case of " * ("nominal_cost" in summary)
        meaning = worst_case + summary.get("objective", "rms residual" * (summary["command"] == "identify"))
        rows.append(("cost", _text(result.cost, unit), meaning, ""))
        rows += [(word, _text(summary[key], unit), "", "") for key, word in _COSTS if key in summary]
        print_rows(rows)
    folder = as_shown(result.folder)
    best = shlex.quote(f"{folder}/{BEST}")
    print(f"  saved in {folder}" + f"; run the best with `cosim run {best}`" * bool(result.best))
    if result.folder and (result.folder / REPORT).is_file():
        print(f"  report: {folder}/{REPORT}")


_COUNTS = (("resumed", "of them resumed"), ("failures", "failed"))
_COSTS = (("nominal_cost", "unperturbed"), ("confirmed_cost", "confirming run"))


def _remarks(result: StudyResult, key: str) -> tuple[str, str]:
    """The standard error, and an angle in degrees."""
    value, errors = result.summary["best"][key], result.summary.get("standard_errors", {})
    is_angle = result.summary["units"].get(key) == "rad" and isinstance(value, float)
    degrees = f"({math.degrees(value):.4g} deg)" if is_angle else ""
    if key not in errors:
        return degrees, ""
    return "undetermined" if errors[key] is None else f"+/- {errors[key]:.2g}", degrees


def _print_sweep(result: StudyResult) -> None:
    """The table if it is short, and else each metric's spread."""
    units = result.summary["units"]

    def heading(name: str) -> str:
        return with_unit(name, units.get(name))

    if len(result.rows) <= _MOST_ROWS:
        columns = [name for name in result.rows[0] if name != "error"]
        print_rows(
            [list(map(heading, columns)), *([_text(row[name]) for name in columns] for row in result.rows)]
        )
    else:
        columns, found = ["min", "mean", "std", "max"], result.summary["statistics"]
        rows = [[heading(name), *(_text(found[name].get(each)) for each in columns)] for name in found]
        print_rows([["", *columns], *rows])
