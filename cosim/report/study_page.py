"""report.html for a sweep, an optimization or an identification."""

import csv
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from cosim.model.ports import Vector
from cosim.report.document import REPORT, Document, category_axis, grid
from cosim.report.markup import (
    Html,
    clipped,
    duration,
    facts,
    joined,
    note,
    quantity,
    table,
    verdict,
    with_unit,
)
from cosim.report.runs import reading
from cosim.report.thinning import thinned
from cosim.results.signal import Signal
from cosim.studies.folder import FIT, JOURNAL, SUMMARY, TABLE

_MOST_CHARTS, _MOST_POINTS, _MOST_ROWS_LISTED, _MOST_GROUPS = 24, 4000, 100, 8
_MEANINGS = {
    "ok": "The study reached its end.",
    "failed": "The study failed.",
    "interrupted": "The study was interrupted. The same command resumes it.",
    "incomplete": "The study was killed, or is still going. The same command resumes it.",
}
_BEST = {"name": "best", "mode": "markers", "marker": {"symbol": "star", "size": 14, "color": "#d55e00"}}


@dataclass(frozen=True)
class _Study:
    """`columns` is table.csv by key, as text. `keys` are the parameters among them."""

    summary: dict[str, Any]
    columns: dict[str, list[str]]
    keys: list[str]

    def label(self, column: str) -> str:
        name = self.summary.get("objective", column) if column == "cost" else column.removeprefix("agents.")
        return with_unit(clipped(name, 50), self.summary["units"].get(column))

    def numbers(self, column: str) -> Vector:
        return np.array([_number(cell) for cell in self.columns[column]])

    def axis(self, key: str) -> tuple[Vector, dict[str, Any]]:
        """Where each row stands along a parameter, which may be text, and the axis for that."""
        values = self.numbers(key)
        if np.isfinite(values).all():
            return values, {"type": "log"} if 0 < 300 * values.min() < values.max() else {}
        places = {cell: place for place, cell in enumerate(dict.fromkeys(self.columns[key]))}
        ticks = {
            "tickvals": list(places.values())[:40],
            "ticktext": [clipped(cell, 30) for cell in places][:40],
        }
        return np.array([places[cell] for cell in self.columns[key]], float), ticks


def write_study_report(folder: str | Path, out: Path | None = None, force: bool = False) -> Path:
    """Write a study's report, by default into its folder. It reads that folder and nothing else."""
    folder = Path(folder)
    with reading(folder):
        study = _read(folder)
        summary = study.summary
        document = Document(f"{summary['study']}: {summary['status']}")
        document.section("Verdict", _heading(study), _best(study), _methods(study), _statistics(study))
        if summary["command"] == "sweep":
            metrics = [name for name in study.columns if name not in (*study.keys, "error")]
            document.section(
                "Results", _maps(document, study, metrics), _against_keys(document, study, metrics)
            )
        elif "cost" in study.columns:
            document.section("Convergence", _convergence(document, study))
            if summary["command"] == "optimize":
                document.section("Parameters", _against_keys(document, study, ["cost"]))
        document.section("Fit", _fits(document, summary, folder / FIT))
        document.section("Correlations", _correlations(document, summary.get("correlations", {})))
        document.section("Table", _listing(study))
        return document.write(out or folder / REPORT, force)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _rows(path: Path) -> Iterator[list[str]]:
    if path.is_file():
        with path.open(newline="", encoding="utf-8-sig") as file:
            yield from csv.reader(file)


def _read(folder: Path) -> _Study:
    summary = json.loads((folder / SUMMARY).read_bytes())
    keys = {with_unit(key, unit): key for key, unit in summary["units"].items()}
    columns = {keys.get(title, title): cells for title, *cells in zip(*_rows(folder / TABLE), strict=True)}
    varied = summary.get("best", {})
    if columns and not varied:
        with (folder / JOURNAL).open("rb") as journal:
            varied = json.loads(journal.readline())["values"]
    return _Study(summary, columns, [key for key in columns if key in varied])


def _heading(study: _Study) -> Html:
    summary, units = study.summary, study.summary["units"]
    objective = summary.get("objective")
    unit = units.get("cost", units.get(objective))
    costs = {
        f"best {objective}" if objective else "rms residual": summary.get("cost"),
        "unperturbed": summary.get("nominal_cost"),
        "confirming run": summary.get("confirmed_cost"),
    }
    known = {
        "study": summary["command"],
        **{name: quantity(cost, unit) for name, cost in costs.items() if cost is not None},
        "evaluations": f"{summary['evaluations']:,}",
        "failed": summary["failures"] or None,
        "resumed": summary["resumed"] or None,
        "took": duration(summary["seconds"]),
    }
    return joined([verdict(summary["study"], summary, _MEANINGS), facts(known)])


def _best(study: _Study) -> Html:
    units, errors = study.summary["units"], study.summary.get("standard_errors")
    rows = [
        [key, quantity(value, units.get(key)), *([quantity(errors[key], units.get(key))] if errors else [])]
        for key, value in study.summary.get("best", {}).items()
    ]
    return table(["parameter", "best", *["standard error"] * bool(errors)], rows)


def _methods(study: _Study) -> Html:
    methods = study.summary.get("methods", {})
    rows = [[name, quantity(each["cost"]), each["points"]] for name, each in methods.items()]
    return table(["method", study.label("cost"), "points"], rows if len(rows) > 1 else [])


def _statistics(study: _Study) -> Html:
    kinds = ["min", "mean", "std", "max"]
    rows = [
        [study.label(name), *(quantity(found.get(kind)) for kind in kinds)]
        for name, found in study.summary.get("statistics", {}).items()
    ]
    return table(["metric", *kinds], rows)


def _kept(values: Vector) -> Any:
    """Rows few enough to draw, among them the extremes of each stretch."""
    rows = Signal("", Fraction(1), (None,), None, len(values), lambda start, stop: values[start:stop, None])
    return np.unique(thinned(rows, [0], _MOST_POINTS)[0])


def _maps(document: Document, study: _Study, metrics: list[str]) -> Html:
    """Each metric over the plane, for a grid of two parameters."""
    if len(study.keys) != 2:
        return Html()
    (x, across), (y, up) = map(study.axis, study.keys)
    (xs, column), (ys, row) = (np.unique(values, return_inverse=True) for values in (x, y))
    if min(len(xs), len(ys)) < 3 or len(xs) * len(ys) > min(2 * len(x), 10 * _MOST_POINTS):
        return Html()
    charts = []
    for metric in metrics[: _MOST_CHARTS // 4]:
        values, z = study.numbers(metric), np.full((len(ys), len(xs)), np.nan)
        z[row, column] = values
        traces: list[dict[str, Any]] = [
            {"type": "heatmap", "name": "", "x": xs, "y": ys, "z": list(z), "colorscale": "Viridis"}
        ]
        if metric == study.summary.get("objective"):
            best = np.flatnonzero(values == study.summary["cost"])[:1]
            traces.append({**_BEST, "x": x[best], "y": y[best]})
        first, second = map(study.label, study.keys)
        charts.append(
            document.chart(study.label(metric), traces, first, second, xaxis=across, yaxis=up, height=400)
        )
    return grid(*charts)


def _against_keys(document: Document, study: _Study, metrics: list[str]) -> Html:
    """With one parameter, or two of which the other has few values, the points are joined into curves."""
    summary, charts = study.summary, []
    drawn = "seed" in study.keys and len(study.keys) > 1
    keys = [key for key in study.keys if key != "seed" or not drawn]
    pairs = list(itertools.product(metrics, keys))
    for metric, key in pairs[:_MOST_CHARTS]:
        (x, axis), y = study.axis(key), study.numbers(metric)
        kept, others = _kept(y), [other for other in keys if other != key]
        groups = {"runs": kept}
        if len(others) == 1 and len(levels := dict.fromkeys(study.columns[others[0]])) <= _MOST_GROUPS:
            cells, name = np.array(study.columns[others[0]])[kept], others[0].rpartition(".")[2]
            groups = {clipped(f"{name} = {level}", 40): kept[cells == level] for level in levels}
        traces: list[dict[str, Any]] = []
        for name, rows in groups.items():
            rows = rows[x[rows].argsort()]
            curve = summary["command"] == "sweep" and not drawn and len(np.unique(x[rows])) == len(rows)
            style = {"mode": "lines+markers" if curve else "markers", "marker": {"size": 5, "opacity": 0.6}}
            traces.append({"name": name, "x": x[rows], "y": y[rows], **style})
        if metric in ("cost", summary.get("objective")) and "cost" in summary:
            best = np.flatnonzero(y == summary["cost"])[:1]
            traces.append({**_BEST, "x": x[best], "y": y[best]})
        charts.append(
            document.chart(study.label(key), traces, study.label(key), study.label(metric), xaxis=axis)
        )
    if summary["command"] == "sweep" and "seed" in study.keys:
        for metric in metrics[:_MOST_CHARTS]:
            values = study.numbers(metric)
            values = values[np.isfinite(values)]
            # Values that differ by rounding alone leave no room for many bins.
            varies = len(values) and np.ptp(values) > 1e-12 * np.abs(values).max()
            counts, edges = np.histogram(values, bins=24 if varies else 1)
            bars = {"type": "bar", "x": (edges[1:] + edges[:-1]) / 2, "y": counts}
            charts.append(
                document.chart(f"The spread of {metric}", [bars], study.label(metric), "runs", bargap=0.05)
            )
    notes = [note(f"Only the first {_MOST_CHARTS} of {len(pairs)} charts are drawn.")] * (
        len(pairs) > _MOST_CHARTS
    )
    if pairs and len(study.columns[keys[0]]) > _MOST_POINTS:
        notes.append(note(f"A chart has at most {_MOST_POINTS:,} of the runs, the extreme ones among them."))
    return joined([*notes, grid(*charts)])


def _convergence(document: Document, study: _Study) -> Html:
    costs = study.numbers("cost")
    if not np.isfinite(costs).any():
        return Html()
    so_far = np.fmin if study.summary.get("cost") == np.nanmin(costs) else np.fmax
    methods = np.array(study.columns.get("method", ["least squares"] * len(costs)))
    traces: list[dict[str, Any]] = []
    for method in dict.fromkeys(methods.tolist()):
        own = costs[methods == method]
        kept, best = _kept(own), so_far.accumulate(own)
        dots = {
            "mode": "markers",
            "marker": {"size": 4, "opacity": 0.5, "color": "#8795a4"},
            "showlegend": False,
        }
        traces.insert(0, {"name": method, "x": kept + 1, "y": own[kept], **dots})
        line = {"shape": "hv", "width": 2.5}
        traces.append(
            {"name": f"{method}: best so far", "x": kept + 1, "y": best[kept], "mode": "lines", "line": line}
        )
    axis = {"type": "log"} if 0 < 30 * np.nanmin(costs) < np.nanmax(costs) else {}
    return document.chart(
        "The cost of each point", traces, "points tried", study.label("cost"), yaxis=axis, showlegend=True
    )


def _fits(document: Document, summary: dict[str, Any], path: Path) -> Html:
    """fit.csv holds the traces one after another, in the order of the summary's `residuals`."""
    rows, charts, found = _rows(path), [], summary.get("residuals", [])
    next(rows, None)
    for each, (_, group) in zip(
        found[:_MOST_CHARTS], itertools.groupby(rows, lambda row: row[1:3]), strict=False
    ):
        t, measured, fitted = np.array([[row[0], *row[3:5]] for row in group], float).T
        traces = [
            {"name": name, "x": t[kept], "y": values[kept], **style}
            for name, values, style in (
                ("measured", measured, {"mode": "markers", "marker": {"size": 3, "color": "#8795a4"}}),
                ("fitted", fitted, {"mode": "lines", "line": {"color": "#0072b2"}}),
                (
                    "residual",
                    fitted - measured,
                    {"mode": "lines", "line": {"color": "#d55e00", "width": 1}, "yaxis": "y2"},
                ),
            )
            for kept in [_kept(values)]
        ]
        title = (
            f"Experiment {each['experiment']}, {each['signal']}: rms {quantity(each['rms'], each['unit'])}"
        )
        axes: dict[str, Any] = {
            "xaxis": {"anchor": "y2"},
            "yaxis": {"domain": [0.3, 1]},
            "yaxis2": {"domain": [0, 0.22]},
        }
        charts.append(
            document.chart(title, traces, "time [s]", with_unit(each["signal"], each["unit"]), **axes)
        )
    left = (
        note(f"Only the first {len(charts)} of {len(found)} traces are drawn.")
        if len(found) > len(charts)
        else ""
    )
    return joined([left, grid(*charts)])


def _correlations(document: Document, correlations: dict[str, dict[str, float | None]]) -> Html:
    if len(correlations) < 2:
        return Html()
    axis = category_axis([clipped(key.removeprefix("agents."), 40) for key in correlations])
    z = [list(row.values()) for row in correlations.values()]
    trace = {
        "type": "heatmap",
        "z": z,
        "zmin": -1,
        "zmax": 1,
        "colorscale": "RdBu",
        "texttemplate": "%{z:.2f}",
        "hoverinfo": "z",
    }
    title = "Near 1 or -1, the data hardly tell two parameters apart"
    return document.chart(title, [trace], "", xaxis={**axis, "range": axis["range"][::-1]}, yaxis=axis)


def _listing(study: _Study) -> Html:
    """A search lists its best points first."""
    columns = {name: cells for name, cells in study.columns.items() if any(cells)}
    if not columns:
        return Html()
    order, which = np.arange(len(next(iter(columns.values())))), "first"
    if "cost" in study.summary and (
        scored := "cost" if "cost" in columns else study.summary.get("objective")
    ):
        order, which = np.abs(study.numbers(scored) - study.summary["cost"]).argsort(kind="stable"), "best"

    def shown(cell: str) -> str:
        return clipped(cell, 200) if cell.isdigit() or math.isnan(_number(cell)) else quantity(float(cell))

    rows = [[shown(cells[row]) for cells in columns.values()] for row in order[:_MOST_ROWS_LISTED]]
    told = note(f"The {which} {len(rows)} of the {len(order):,} rows in {TABLE}.")
    return joined([told, table([study.label(name) for name in columns], rows)])
