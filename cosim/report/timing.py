"""Where the wall time went, and how well a paced run kept to the clock."""

from typing import Any

import numpy as np

from cosim.report.document import Document, category_axis, grid
from cosim.report.markup import Html, clipped, duration, facts, joined, note

_MOST_BARS = 16


def time_spent(document: Document, summary: dict[str, Any]) -> Html:
    timing = summary.get("timing", {})
    if not timing.get("agents"):
        return note("This run did not record where its time went.")
    agents = sorted(timing["agents"].items(), key=lambda pair: -pair[1])
    if rest := agents[_MOST_BARS:]:
        agents[_MOST_BARS:] = [(f"{len(rest):,} others", sum(seconds for _, seconds in rest))]
    busiest = sorted(timing["processes"].items(), key=lambda pair: -pair[1]["stepping"])[:_MOST_BARS]
    shares = {
        "agents' steps": [each["stepping"] for _, each in busiest],
        "waiting for others": [each["waiting"] for _, each in busiest],
        "bus, recording, pacing": [
            max(0.0, each["total"] - each["stepping"] - each["waiting"]) for _, each in busiest
        ],
    }
    left = len(timing["processes"]) - len(busiest)
    return grid(
        _bars(
            document, "By agent", [name for name, _ in agents], {"steps": [seconds for _, seconds in agents]}
        ),
        _bars(
            document,
            "By process" + f" ({left} idler ones left out)" * bool(left),
            [name for name, _ in busiest],
            shares,
        ),
    )


def _bars(document: Document, title: str, names: list[str], shares: dict[str, list[float]]) -> Html:
    traces = [
        {"type": "bar", "orientation": "h", "name": name, "x": x, "hoverinfo": "x+name"}
        for name, x in shares.items()
    ]
    axis = category_axis([clipped(name, 30) for name in names])
    return document.chart(
        title, traces, "wall time [s]", barmode="stack", yaxis=axis, height=120 + 26 * len(names)
    )


def lateness(document: Document, paced: dict[str, Any] | None) -> Html:
    """`paced` is what `pacing.summarise` gave."""
    if not paced:
        return Html()
    late = {name: duration(seconds) for name, seconds in paced["lateness"].items()}
    pace = f"{paced['factor']:g} ×" if "factor" in paced else None
    figures = facts({"pace": pace, **late, "overruns": paced["overruns"], "on overrun": paced.get("policy")})
    if "histogram" not in paced:
        return joined([figures, note("This run did not record its lateness tick by tick.")])
    histogram, worst = paced["histogram"], paced["worst_over_time"]
    # A bar's width is not scaled on a logarithmic axis, so the axis counts decades.
    decades = {"tickvals": list(range(-6, 4)), "ticktext": [duration(10.0**power) for power in range(-6, 4)]}
    bars = {
        "type": "bar",
        "x": np.log10(histogram["up_to"]),
        "y": histogram["ticks"],
        "hovertext": [f"up to {duration(edge)}" for edge in histogram["up_to"]],
        "hoverinfo": "y+text",
    }
    peaks = {
        "dx": worst["stretch"],
        "y": 1e3 * np.array(worst["seconds"], float),
        "mode": "lines+markers",
        "connectgaps": True,
    }
    charts = grid(
        document.chart(
            "How late ticks began",
            [bars],
            "lateness",
            "ticks",
            xaxis=decades,
            yaxis={"type": "log", "dtick": 1},
        ),
        document.chart(
            f"The worst in each {duration(worst['stretch'])}", [peaks], "time [s]", "lateness [ms]"
        ),
    )
    return joined([figures, charts])
