"""An agent played back from an earlier run."""

from pathlib import Path
from typing import Any

import numpy as np

import cosim
from cosim import InputError, Output, Parameter, Vector
from cosim.errors import suggest
from cosim.model.building import at_key
from cosim.units import format_seconds


class _Track:
    """One recorded output, read a piece at a time so that memory does not grow with the recording."""

    def __init__(self, signal: cosim.Signal, immediate: bool) -> None:
        self.signal, self.immediate = signal, immediate
        self._first, self._rows = 0, np.zeros((0, signal.size))

    def sample(self, number: int) -> Vector:
        if not 0 <= number - self._first < len(self._rows):
            self._first, self._rows = number, self.signal.rows(*next(self.signal.spans(number)))
        return self._rows[number - self._first]


class Replay(cosim.Agent):
    """Gives the outputs that an agent had in an earlier run, sample for sample. It has no inputs."""

    run: Path = Parameter(doc="the run folder")
    agent: str | None = Parameter(None, doc="the agent in that run; by default the one of the same name")

    def setup(self) -> None:
        try:
            recording = cosim.load(self.run)
        except InputError as error:
            raise InputError(str(error), "run") from None
        name = self.agent or self.context.name
        signals = [signal for signal in recording.values() if signal.name.startswith(f"{name}.")]
        if not signals:
            others = {signal.partition(".")[0] for signal in recording}
            raise InputError(f"{self.run} has no signal of '{name}'. {suggest(name, others)}", "agent")
        tracks = {}
        for signal in signals:
            # A state output has a sample stamped at the run's end, and an immediate one has not.
            immediate = float((signal.count - 1) * signal.period) < recording.summary["reached"]
            with at_key("run"):
                self._require_cover(signal, immediate)
            tracks[signal.name.removeprefix(f"{name}.")] = _Track(signal, immediate)
        self._tracks = tracks
        for port, track in tracks.items():
            signal = track.signal
            vars(self)[port] = Output(
                signal.size, signal.units, names=signal.names, immediate=track.immediate
            )

    def _require_cover(self, signal: cosim.Signal, immediate: bool) -> None:
        if float(signal.period) != self.context.period:
            period = format_seconds(signal.period)
            raise InputError(
                f'{signal.name} was recorded every {period}. Give this agent period = "{period}".'
            )
        covered = (signal.count - (not immediate)) * signal.period
        if float(covered) < self.context.duration:
            end = format_seconds(max(covered, 0 * covered))
            raise InputError(
                f'the recording of {signal.name} ends at {end}. Set duration = "{end}", or less.'
            )

    def start(self) -> None:
        for port, track in self._tracks.items():
            vars(self)[port][:] = track.sample(0)

    def step(self, t: float, dt: float) -> None:
        number = round(t / dt)
        for port, track in self._tracks.items():
            vars(self)[port][:] = track.sample(number + (not track.immediate))

    def save(self) -> None:
        """The time says where the recording stands."""

    def restore(self, saved: Any) -> None: ...
