"""Agents with results that are known in closed form, and with ways to go wrong."""

import math
import os
import signal
import time
from pathlib import Path
from typing import Literal

import cosim
from cosim import Parameter


class Bowl(cosim.Agent):
    """Lowest, at 1, where x = 0.3 m and angle = -0.5 rad. For greater x it is `wall` times as steep."""

    x: float = Parameter(0.0, unit="m")
    angle: float = Parameter(0.0, unit="rad", at_least=-3)
    count: int = 0
    lengths: cosim.Vector = Parameter(0.0, size=2, unit="m")
    wall: float = 1.0
    noise: float = 0.0
    trouble: Literal["", "nan", "raise", "crash", "hang", "wait"] = ""
    beyond: float = 0.0
    log: Path | None = Parameter(None, exists=False)

    height = cosim.Output(unit="m", immediate=True)

    def step(self, t, dt):
        off = self.x - 0.3
        height = 1 + off**2 * (self.wall if off > 0 else 1) + (self.angle + 0.5) ** 2 + self.count**2
        self.height[0] = height + self.lengths @ [1, 10] + self.noise * self.rng.normal()
        if self.log:
            with self.log.open("a") as file:
                print(os.getpid(), self.x, file=file)
        match self.trouble if self.x > self.beyond else "":
            case "nan":
                self.height[0] = math.nan
            case "raise":
                raise ZeroDivisionError("too far")
            case "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            case "hang":
                time.sleep(1000)
            case "wait":
                while not self.log.with_suffix(".go").exists():
                    time.sleep(0.01)


class Line(cosim.Agent):
    """y = offset + gain * slope * t, and z = decay ** t."""

    offset: float = Parameter(0.0, unit="m")
    slope: float = 1.0
    gain: float = 1.0
    decay: float = Parameter(0.5, above=0)
    unused: float = 1.0

    y = cosim.Output(unit="m", immediate=True)
    z = cosim.Output(unit="rad", immediate=True)

    def step(self, t, dt):
        self.y[0], self.z[0] = self.offset + self.gain * self.slope * t, self.decay**t
