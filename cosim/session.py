"""A run with real processes, from its first check to its last file."""

import asyncio
import math
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import numpy as np

from cosim import units
from cosim.coordinator.coordinator import Coordinator
from cosim.coordinator.crew import Crew, hand_over_types
from cosim.coordinator.launching import Launcher
from cosim.coordinator.summary import Summary
from cosim.errors import InputError, RunError
from cosim.model.ports import Vector
from cosim.planning.checked import CheckedScenario, check
from cosim.planning.plan import Placement
from cosim.results.folder import RunFolder, read_signals
from cosim.results.result import Result
from cosim.scenario.builder import Source
from cosim.scenario.selection import select
from cosim.schedules.relax import Relaxation
from cosim.wire import control


class Observer:
    """Told how a run is getting on. This one ignores it all."""

    def planned(self, scenario: CheckedScenario) -> None: ...
    def compiling(self, kernel: str) -> None: ...
    def noticed(self, message: str) -> None: ...
    def swept(self, sweep: dict[str, Any]) -> None: ...
    def reached(self, seconds: float) -> None: ...


class Session:
    """A scenario whose time the caller advances. After the `async with`, `result` holds what was recorded.

    Without `out` the run folder is a temporary one that lasts as long as the result's signals.
    A function as `out` is given the scenario's name once the scenario has been checked.
    """

    result: Result

    def __init__(
        self,
        scenario: Source,
        *,
        out: str | Path | Callable[[str], Path] | None = None,
        set: Mapping[str, Any] | None = None,
        placement: Placement = "scenario",
        force: bool = False,
        realtime: bool | float | None = None,
        observer: Observer | None = None,
        launcher: Launcher | None = None,
    ) -> None:
        self._source, self._out, self._placement, self._force = scenario, out, placement, force
        self._overrides = {**(set or {}), **({} if realtime is None else {"realtime": realtime})}
        self._observer, self._launcher = observer or Observer(), launcher
        self._time = Fraction(0)
        self._newest: dict[str, list[float]] = {}
        self._failure: RunError | None = None
        self._saves: list[Fraction] = []
        self._relaxation: Relaxation | None = None

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            launcher = stack.enter_context(self._launcher or Launcher())
            self._scenario = scenario = check(self._source, set=self._overrides, placement=self._placement)
            hand_over_types(scenario.plan, launcher)
            self._summary = Summary(scenario, self._observer.noticed)
            out = self._out(scenario.name) if callable(self._out) else self._out
            self._folder = RunFolder(Path(out or tempfile.mkdtemp(prefix="cosim-run-")), self._force)
            stack.callback(self._folder.release)
            files = self._folder.begin(scenario.plan, scenario.loaded.resolved, self._summary.data)
            self._observer.planned(scenario)
            self._crew = Crew(scenario.plan, launcher, self._on_event)
            self._coordinator = Coordinator(
                scenario.plan, self._crew, lambda tick: self._on_event(control.Progress(tick))
            )
            if scenario.plan.schedule.method == "relax":
                self._relaxation = Relaxation(self._coordinator, self._set_pass_aside, self._observer.swept)
            stack.push_async_exit(lambda kind, error, trace: self._wind_up(error, launcher))
            await self._crew.start(files)
            await self._coordinator.start_agents()
            self._newest = await self._coordinator.read(0)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exception: Any) -> None:
        await self._stack.__aexit__(*exception)

    @property
    def time(self) -> float:
        """The logical time reached, in seconds."""
        return float(self._time)

    async def run_until(self, time: float | str | Fraction) -> None:
        """Run every step before `time`. Under `relax`, the first call does all the sweeps."""
        target, plan, duration = units.seconds(time), self._scenario.plan, self._scenario.loaded.file.duration
        # A time that was computed, such as 3 * 0.1, means the tick that it misses by a rounding error.
        if math.isclose(target, nearest := round(target / plan.tick) * plan.tick, rel_tol=1e-12):
            target = nearest
        if not self._time <= target <= duration:
            span = f"from {self.time:g} s, where the session stands, to the duration of {plan.duration:g} s"
            raise InputError(f"cannot run until {float(target):g} s. Choose a time {span}.")
        if self._failure:
            raise self._failure
        # Stays if the grant is cancelled half-way, after which the workers stand at no barrier.
        self._failure = RunError("an earlier run_until was cancelled, so this session cannot go on.")
        try:
            if self._relaxation and not self._relaxation.converged:
                await self._relaxation.converge()
                if target < duration:
                    await self._relaxation.rerun()
            await self._coordinator.advance(math.ceil(target / plan.tick))
            self._newest = await self._coordinator.read(target // plan.tick)
        except RunError as error:
            self._failure = error
            raise
        self._time, self._failure = target, None

    async def run_to_end(self) -> None:
        await self.run_until(self._scenario.loaded.file.duration)

    def read(self, signal: str) -> Vector:
        """The newest sample of "agent.port", or of some of its elements."""
        agents = self._scenario.loaded.agents
        picked = select(signal, agents, lambda agent: agents[agent].outputs)
        if picked.signal not in self._newest:
            raise InputError(f"{picked.signal} has no sample before the first step. Call run_until first.")
        return np.array(self._newest[picked.signal])[picked.elements.start : picked.elements.stop]

    async def save(self) -> int:
        """Keep the state of every agent and connection. Gives a handle for `restore`."""
        if self._relaxation and not self._relaxation.converged:
            raise InputError(
                "under `relax` there is nothing to save until the sweeps are done. Call run_until first."
            )
        await self._coordinator.save(f"session {len(self._saves)}")
        self._saves.append(self._time)
        return len(self._saves) - 1

    async def restore(self, handle: int) -> None:
        """Go back to a saved state. The recording is cut back to it, and later saves are dropped."""
        if handle not in range(len(self._saves)):
            raise InputError(f"{handle!r} is not a handle from save(), or an earlier restore has dropped it.")
        await self._coordinator.restore(f"session {handle}")
        del self._saves[handle + 1 :]
        self._time, self._failure = self._saves[handle], None
        self._newest = await self._coordinator.read(self._time // self._scenario.plan.tick)

    def _set_pass_aside(self) -> None:
        self._folder.set_pass_aside(self._scenario.plan.schedule.keep_passes)

    def _on_event(self, event: control.Message) -> None:
        match event:
            case control.Compiling(kernel):
                self._observer.compiling(kernel)
            case control.Progress(tick):
                self._observer.reached(min(self._scenario.plan.seconds(tick), self._scenario.plan.duration))
            case control.Noticed(message):
                self._summary.warn(message)

    async def _wind_up(self, error: BaseException | None, launcher: Launcher) -> None:
        """However the run ends: close the agents, end the processes and complete the folder."""
        closing = asyncio.ensure_future(self._crew.close())
        cancelled = None
        while not closing.done():
            try:
                await asyncio.shield(closing)
            except asyncio.CancelledError as cancellation:
                cancelled = error = cancellation
        launcher.close()
        if self._relaxation and not self._relaxation.converged:
            with suppress(RunError):
                self._set_pass_aside()
            self._folder.empty_signals()  # A pass is no result.
        sweeps = self._relaxation.log if self._relaxation else []
        signals = read_signals(self._folder.path)
        late_failure = self._summary.finish(
            error or self._failure, self._coordinator, closing.result(), self._crew.hellos, signals, sweeps
        )
        self.result = Result(signals, self._summary.data, self._folder.path)
        self._folder.write_summary({**self.result.summary, "digest": self.result.digest})
        if self._out is None:
            _remove_after(self._folder.path, [self.result, *signals.values()])
        for failure in (error, late_failure):
            if isinstance(failure, RunError):
                failure.result = self.result
        if raised := cancelled or (None if error else late_failure):
            raise raised


def _remove_after(folder: Path, users: list[Any]) -> None:
    """Remove the folder once the last of its users is gone."""

    def keeper() -> None: ...

    weakref.finalize(keeper, shutil.rmtree, folder, ignore_errors=True)
    for user in users:
        vars(user)["_keeper"] = keeper
