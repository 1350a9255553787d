"""Sees a run through: its crew, its checkpoints, a new start after a loss, and the folder at the end."""

import asyncio
import functools
from contextlib import suppress

import msgpack

from cosim.coordinator.checkpoints import Checkpoint, file_hashes, read_checkpoint, write_checkpoint
from cosim.coordinator.coordinator import Coordinator
from cosim.coordinator.crew import Crew
from cosim.coordinator.launching import Launcher
from cosim.coordinator.observer import Observer
from cosim.coordinator.summary import Summary
from cosim.errors import InputError, RunError, WorkerLost
from cosim.model.given_types import copies_for
from cosim.planning.checked import CheckedScenario
from cosim.results.folder import RunFolder, read_signals
from cosim.results.result import Result
from cosim.schedules.relax import Relaxation
from cosim.wire import control


class Supervisor:
    """A run always starts from the folder's checkpoint, or from time 0 when it has none."""

    coordinator: Coordinator
    result: Result

    def __init__(
        self, scenario: CheckedScenario, folder: RunFolder, summary: Summary, observer: Observer
    ) -> None:
        self._scenario, self._plan, self._folder = scenario, scenario.plan, folder
        self._summary, self._observer = summary, observer
        self._relaxation: Relaxation | None = None
        self._lost_seconds, self._tampered = 0.0, False

    @property
    def sweeps_pending(self) -> bool:
        return self._relaxation is not None and not self._relaxation.converged

    def prepare(self, launcher: Launcher) -> None:
        """All that can go wrong before there is a worker. After it, `wind_up` must be called."""
        self._checkpoint = read_checkpoint(self._folder, self._scenario)
        (launcher.folder / "types").write_bytes(msgpack.packb(copies_for(self._plan.agents)))
        if self._checkpoint is None or self._checkpoint.state.tick is None:
            self._folder.empty_signals()
        self._crew = Crew(self._scenario, launcher, self._folder.files(), self._on_event)
        self.coordinator = Coordinator(
            self._plan, self._crew, lambda tick: self._on_event(control.Progress(tick))
        )
        self.coordinator.loop_seconds = self._lost_seconds
        if self._plan.schedule.method == "relax":
            self._relaxation = Relaxation(self.coordinator, self._after_pass, self._observer.swept)

    async def start(self) -> None:
        try:
            await self._start_once()
        except WorkerLost as loss:
            await self._restart(loss)
            await self.start()

    async def _start_once(self) -> None:
        checkpoint = self._checkpoint
        await self._crew.start()
        if checkpoint is None or checkpoint.state.tick is None:
            await self.coordinator.start_agents()
        if checkpoint is not None:
            await self.coordinator.unpack(checkpoint.state)
            for warning in checkpoint.warnings:
                self._summary.warn(warning)
            if self._relaxation and checkpoint.relax:
                self._relaxation.state = checkpoint.relax
                self._observer.printed(f"going on after pass {checkpoint.relax.passes}")
            else:
                self._observer.printed(f"going on from t = {self._plan.seconds(self.coordinator.now):g} s")

    async def advance(self, until: int, read_at: int) -> dict[str, list[float]]:
        """Run every step before `until`, and give each signal's newest sample at `read_at`."""
        while True:
            try:
                if self._relaxation and self.sweeps_pending:
                    await self._relaxation.converge()
                    if until < self._plan.end:
                        await self._relaxation.rerun()
                await self.coordinator.advance(until, None if self._relaxation else self._take_checkpoint)
                return await self.coordinator.read(read_at)
            except WorkerLost as loss:
                await self._restart(loss)
                await self.start()

    async def tamper(self, t: float, request: control.Tamper) -> None:
        """No checkpoint holds what a caller did, so from here on there is neither checkpoint nor restart."""
        if self._relaxation and self._relaxation.converged:
            raise InputError(
                "under `relax` the rig's tapes are settled by now and would not answer to a change. "
                "Make it before the first run_until, or use another schedule."
            )
        self._tampered = True
        self._summary.intervened(t, request)
        await self.coordinator.ask_about(request)

    async def _restart(self, loss: WorkerLost) -> None:
        restarts, allowed = self._summary.data["restarts"], self._scenario.loaded.file.restarts
        if restarts >= allowed or self._tampered:
            raise loss
        self._summary.data["restarts"] += 1
        self._summary.warn(f"{loss} Restart {restarts + 1} of at most {allowed}.")
        self._lost_seconds = self.coordinator.loop_seconds
        await self._crew.close()
        launcher = Launcher()
        try:
            self.prepare(launcher)
        except BaseException:
            launcher.close()
            raise

    @functools.cached_property
    def _file_hashes(self) -> dict[str, str]:
        return file_hashes(self._scenario)

    async def _take_checkpoint(self) -> None:
        if self._tampered:
            return
        state = await self.coordinator.pack(only_rigs=self._relaxation is not None)
        relax = self._relaxation.state if self._relaxation else None
        write_checkpoint(
            self._folder, Checkpoint(state, relax, self._summary.data["warnings"], self._file_hashes)
        )

    async def _after_pass(self) -> None:
        await self.coordinator.halt()
        self._set_pass_aside()
        try:
            await self._take_checkpoint()
        except WorkerLost:
            raise
        except RunError as error:  # Nobody asked for this checkpoint, so it must not cost the run.
            self._summary.warn(f"this run cannot be resumed: {error}")

    def _set_pass_aside(self) -> None:
        assert self._relaxation is not None
        self._folder.set_pass_aside(self._relaxation.state.passes, self._plan.schedule.keep_passes)

    def _on_event(self, event: control.Message) -> None:
        match event:
            case control.Compiling(kernel):
                self._observer.compiling(kernel)
            case control.Progress(tick):
                self._observer.reached(min(self._plan.seconds(tick), self._plan.duration))
            case control.Noticed(message):
                self._summary.warn(message)
            case control.Printed(text):
                self._observer.printed(text)

    async def wind_up(self, error: BaseException | None) -> None:
        """However the run ends: close the agents, end the processes and complete the folder."""
        closing = asyncio.ensure_future(self._crew.close())
        cancelled = None
        while not closing.done():
            try:
                await asyncio.shield(closing)
            except asyncio.CancelledError as cancellation:
                cancelled = error = cancellation
        if self.sweeps_pending:
            with suppress(RunError):
                if any(signal.count > 1 for signal in read_signals(self._folder.path).values()):
                    self._set_pass_aside()
            self._folder.empty_signals()  # A pass is no result.
        signals, sweeps = (
            read_signals(self._folder.path),
            self._relaxation.state.log if self._relaxation else [],
        )
        late_failure = self._summary.finish(
            error, self.coordinator, closing.result(), self._crew.hellos, signals, sweeps
        )
        self.result = Result(signals, self._summary.data, self._folder.path)
        self._folder.finish({**self.result.summary, "digest": self.result.digest})
        for failure in (error, late_failure):
            if isinstance(failure, RunError):
                failure.result = self.result
        if raised := cancelled or late_failure:
            raise raised
