"""The way from what a user hands over to a scenario that is known to be runnable."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cosim.planning.plan import Placement, Plan
from cosim.planning.planner import make_plan
from cosim.results.expectations import Bounds, read_expectations
from cosim.results.metrics import Measure, read_metrics
from cosim.scenario.builder import Source, document_of
from cosim.scenario.loading import LoadedScenario, load_scenario


@dataclass(frozen=True)
class CheckedScenario:
    loaded: LoadedScenario
    plan: Plan
    metrics: dict[str, Measure]
    expectations: dict[str, Bounds]

    @property
    def name(self) -> str:
        path = self.loaded.document.path
        return "scenario" if path is None else path.parent.name if path.stem == "scenario" else path.stem


def check(
    scenario: Source, *, set: Mapping[str, Any] | None = None, placement: Placement = "scenario"
) -> CheckedScenario:
    """Load, validate and plan a scenario without running it. Anything wrong raises InputError."""
    loaded = load_scenario(document_of(scenario, set))
    with loaded.document.locating():
        metrics = read_metrics(loaded)
        measured = {signal for metric in metrics.values() for signal in metric.signals}
        plan = make_plan(loaded, placement, measured)
        return CheckedScenario(loaded, plan, metrics, read_expectations(loaded.file.expect, metrics))
