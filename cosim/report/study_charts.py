"""The charts of a study's report."""

import itertools
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from cosim.model.ports import Vector
from cosim.report.document import Document, category_axis, grid
from cosim.report.markup import (
    Html,
    clipped,
    joined,
    note,
    quantity,
    with_unit,
)
from cosim.report.saved_study import SavedStudy, rows_of
from cosim.report.thinning import thinned
from cosim.results.signal import Signal

_MOST_CHARTS, _MOST_POINTS, _MOST_GROUPS = 24, 4000, 8
_BEST = {"name": "best", "mode": "markers", "marker": {"symbol": "star", "size": 14, "color": "#d55e00"}}


def _kept(values: Vector) -> Any:
    """Rows few enough to draw, among them the extremes of each stretch."""
    rows = Signal("", Fraction(1), (None,), None, len(values), lambda start, stop: values[start:stop, None])
    return np.unique(thinned(rows, [0], _MOST_POINTS)[0])


def maps(document: Document, study: SavedStudy, metrics: list[str]) -> Html:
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


def against_keys(document: Document, study: SavedStudy, metrics: list[str]) -> Html:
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


def convergence(document: Document, study: SavedStudy) -> Html:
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


def fits(document: Document, summary: dict[str, Any], path: Path) -> Html:
    """fit.csv holds the traces one after another, in the order of the summary's `residuals`."""
    rows, charts, found = rows_of(path), [], summary.get("residuals", [])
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


def correlation_map(document: Document, correlations: dict[str, dict[str, float | None]]) -> Html:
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
