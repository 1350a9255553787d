"""The run folder: made before the first step, and read back by `load`."""

import fcntl
import functools
import importlib.metadata
import json
import os
import platform
import re
import shutil
from fractions import Fraction
from pathlib import Path
from typing import Any

import tomli_w

from cosim.errors import InputError, RunError
from cosim.planning.plan import Plan
from cosim.results.result import Result
from cosim.results.signal import Signal
from cosim.results.stores import count_rows, npy_header, read_rows

FORMAT = 1

_ENTRIES = ("run.json", "scenario.toml", "versions.json", "signals.json", "signals", "passes")
_LIBRARIES = ("cosim-bus", "numpy", "numba", "llvmlite", "pyzmq", "msgpack")


class RunFolder:
    """Holds a lock until `release`, so that not even `force` replaces a run that is under way."""

    def __init__(self, path: Path, force: bool) -> None:
        self.path, self._passes = path.absolute(), 0
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(
                f"cannot make the run folder: {error.strerror}. Choose another --out.", file=path
            ) from None
        try:
            self._claim(force)
        except BaseException:
            self.release()
            raise

    def _claim(self, force: bool) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another run is writing here. Choose another --out.", file=self.path) from None
        except OSError:
            pass  # Some network file systems have no locks.
        present = [self.path / name for name in _ENTRIES if (self.path / name).exists()]
        if present and not (self.path / "signals.json").exists():
            problem = f"is not a run folder, and a run would overwrite its {present[0].name}."
            raise InputError(f"{problem} Choose another --out.", file=self.path)
        if present and not force:
            raise InputError(
                "already holds a run. Choose another --out, or add --force to replace it.", file=self.path
            )
        for entry in present:
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()

    def release(self) -> None:
        os.close(self._lock)

    def begin(self, plan: Plan, resolved: dict[str, Any], summary: dict[str, Any]) -> dict[str, str]:
        """Write all that is known before the first step. Gives each recorded signal's file."""
        index: dict[str, dict[str, Any]] = {}
        taken: set[str] = set()
        for signal in (signal for signal in plan.signals if signal.every):
            stem = re.sub(r"[^\w.-]", "_", signal.name, flags=re.ASCII)[:200]
            while stem.lower() in taken:  # Some file systems ignore case.
                stem += "_"
            taken.add(stem.lower())
            period = plan.tick * signal.period * signal.every
            index[signal.name] = {
                "file": f"signals/{stem}.npy",
                "period": period.as_integer_ratio(),
                "units": signal.units,
                "names": signal.names,
            }
        versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
        try:
            self._write_json("signals.json", index)
            (self.path / "signals").mkdir()
            self.empty_signals()
            (self.path / "scenario.toml").write_text(tomli_w.dumps(resolved), encoding="utf-8")
            self._write_json(
                "versions.json",
                {"python": platform.python_version(), "machine": platform.machine(), **versions},
            )
            self.write_summary(summary)
        except OSError as error:
            raise InputError(
                f"cannot write the run: {error.strerror}. Choose another --out.", file=self.path
            ) from None
        return {name: str(self.path / entry["file"]) for name, entry in index.items()}

    def set_pass_aside(self, keep: int) -> None:
        """Copy the recording into passes/N, a run folder of its own, and keep only the newest few."""
        self._passes += 1
        target = self.path / "passes" / str(self._passes)
        try:
            if keep:
                shutil.copytree(self.path / "signals", target / "signals")
                for name in ("signals.json", "run.json"):
                    shutil.copy(self.path / name, target)
        except OSError as error:
            raise RunError(
                f"cannot write {target}: {error}. Make room, or lower schedule.keep_passes."
            ) from None
        shutil.rmtree(target.with_name(str(self._passes - keep)), ignore_errors=True)

    def empty_signals(self) -> None:
        for entry in json.loads((self.path / "signals.json").read_bytes()).values():
            (self.path / entry["file"]).write_bytes(npy_header(0, len(entry["units"])))

    def write_summary(self, summary: dict[str, Any]) -> None:
        self._write_json("run.json", summary)

    def _write_json(self, name: str, value: Any) -> None:
        draft = self.path / f".{name}"
        draft.write_text(json.dumps(value, indent=2) + "\n")
        draft.replace(self.path / name)


def read_signals(folder: Path) -> dict[str, Signal]:
    signals = {}
    for name, entry in json.loads((folder / "signals.json").read_bytes()).items():
        path, units, names = folder / entry["file"], tuple(entry["units"]), entry["names"]
        rows = functools.partial(read_rows, path, len(units))
        signals[name] = Signal(
            name, Fraction(*entry["period"]), units, names and tuple(names), count_rows(path), rows
        )
    return signals


def load(folder: str | Path) -> Result:
    """Open a run folder, also one whose run failed, was killed or is still going."""
    path = Path(folder).absolute()
    if not (path / "run.json").is_file():
        raise InputError(
            "is not a run folder: it has no run.json. Give the folder that a run wrote.", file=folder
        )
    try:
        summary = json.loads((path / "run.json").read_bytes())
        if summary["format"] <= FORMAT:
            return Result(read_signals(path), summary, path)
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"is damaged ({error}). Restore it, or run the scenario again.", file=folder
        ) from None
    raise InputError(
        f"has format {summary['format']}, and this cosim reads up to {FORMAT}. Upgrade cosim.", file=folder
    )
