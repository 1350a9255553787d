"""Moves samples from the rings to a store."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from cosim.engine.tables import Tables
from cosim.planning.plan import Plan
from cosim.results.stores import Store

# A write has a fixed cost, so the more signals there are, the older their files may get.
_SECONDS_PER_SIGNAL, _OLDEST = 0.002, 0.6


class Recorder:
    """`flush` may be called from another thread while the loop runs: it reads only finished samples."""

    def __init__(self, plan: Plan, tables: Tables, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._counts = tables.loop.signals["count"]
        planned = (plan.signals[index] for index in tables.own)
        self._recorded = [
            (place, signal, tables.rings[place]) for place, signal in enumerate(planned) if signal.every
        ]
        self._rows_written = [0] * len(tables.own)
        self._current_until, self._patience = 0.0, min(_OLDEST, _SECONDS_PER_SIGNAL * len(self._recorded))

    def keep_current(self) -> None:
        """Flush, unless that was done so lately that it would cost much of the run's time."""
        if time.monotonic() > self._current_until:
            self.flush()

    def flush(self) -> None:
        with self._lock:
            counts, self._current_until = self._counts.tolist(), time.monotonic() + self._patience
            for place, signal, ring in self._recorded:
                while (sample := self._rows_written[place] * signal.every) < counts[place]:
                    first = sample % len(ring)
                    rows = ring[first : first + counts[place] - sample : signal.every]
                    self._store.write(signal.name, self._rows_written[place], rows)
                    self._rows_written[place] += len(rows)

    @contextmanager
    def rewinding(self) -> Iterator[None]:
        """The block sets the signals' counts, and the recording is then cut to them."""
        with self._lock:
            yield
            for place, signal, ring in self._recorded:
                self._rows_written[place] = -(-int(self._counts[place]) // signal.every)
                self._store.write(signal.name, self._rows_written[place], ring[:0])
