"""What a study gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class StudyResult:
    """`summary` is the object in `study.json`, and `rows` is the table in `table.csv`."""

    summary: dict[str, Any]
    rows: list[dict[str, Any]] = field(repr=False)
    folder: Path | None

    @property
    def status(self) -> str:
        """One of ok, failed, interrupted and incomplete."""
        return self.summary["status"]

    @property
    def best(self) -> dict[str, Any] | None:
        """Dotted key -> value, ready for the `set` of a run."""
        return self.summary.get("best")

    @property
    def cost(self) -> float | None:
        return self.summary.get("cost")

    @property
    def evaluations(self) -> int:
        """How many different runs the study rests on, those of earlier sittings included."""
        return self.summary["evaluations"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]
