"""Holds the step loop to the wall clock. Every deadline counts from one origin, so nothing drifts."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from cosim.errors import RunError

# Lateness is counted in bins 2 % wide, from a microsecond up, so memory does not grow with the run.
_BIN_GROWTH, _SHORTEST = 1.02, 1e-6
_NEAR = 0.002


def _doze(seconds: float) -> None:
    """Sleep for part of the time. Near the deadline it is in naps so short that the core never goes deeply
    idle, from which a virtual machine can take milliseconds to wake it."""
    time.sleep(seconds - _NEAR if seconds > _NEAR else 0)


class Pacer:
    """A tick overruns when it begins so late that the following one is already due.

    Then "catch-up" runs on without sleeping until it is on time, "slip" moves all later deadlines, and
    "stop" ends the run.
    """

    def __init__(
        self,
        factor: float,
        policy: str,
        period: float,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = _doze,
    ) -> None:
        self._factor, self._policy, self._slack = factor, policy, period / factor
        self._clock, self._sleep = clock, sleep
        self._given_origin = self._origin = 0.0
        self._bins: Counter[int] = Counter()
        self._worst = self._last = 0.0
        self._overruns = 0

    def set_origin(self, origin: float) -> None:
        """The same origin given again keeps what has slipped since."""
        if origin != self._given_origin:
            self._given_origin = self._origin = origin

    def sleep_until(self, t: float, halted: Callable[[], bool]) -> float:
        """Sleep until logical time `t` is due, and give how late it then is."""
        deadline = self._origin + t / self._factor
        while (early := deadline - self._clock()) > 0 and not halted():
            self._sleep(min(early, 0.1))
        return max(0.0, -early)

    def begin_tick(self, t: float, halted: Callable[[], bool]) -> None:
        self._last = late = self.sleep_until(t, halted)
        self._bins[math.ceil(math.log(max(late, _SHORTEST) / _SHORTEST, _BIN_GROWTH))] += 1
        self._worst = max(self._worst, late)
        if late > self._slack:
            self._overruns += 1
            if self._policy == "slip":
                self._origin += late
            elif self._policy == "stop":
                advice = 'Lower the pace or lengthen the period, or set overrun = "catch-up" or "slip".'
                raise RunError(
                    f"the step at t = {t:.9g} s began {late * 1e3:.3g} ms late, an overrun. {advice}"
                )

    def tally(self) -> dict[str, Any]:
        return {
            "bins": dict(self._bins),
            "worst": self._worst,
            "last": self._last,
            "overruns": self._overruns,
        }


def summarise(tallies: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """The lateness of all workers' ticks in seconds, and the overruns of the worker that had most."""
    tallies = list(tallies)
    bins = sum((Counter(tally["bins"]) for tally in tallies), Counter[int]())
    worst = max((tally["worst"] for tally in tallies), default=0.0)

    def quantile(share: float) -> float:
        remaining = share * bins.total()
        for index in sorted(bins):
            if (remaining := remaining - bins[index]) <= 0:
                return min(worst, _SHORTEST * _BIN_GROWTH**index)
        return worst

    last = max((tally["last"] for tally in tallies), default=0.0)
    return {
        "lateness": {"median": quantile(0.5), "p99": quantile(0.99), "worst": worst, "last": last},
        "overruns": max((tally["overruns"] for tally in tallies), default=0),
    }
