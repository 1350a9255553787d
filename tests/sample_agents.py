"""Small agents for the tests of the bus."""

import asyncio
import os
import random
import time
from pathlib import Path

import cosim


class Clock(cosim.Agent):
    """y = gain * t + offset, at once."""

    gain: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    y = cosim.Output(unit="{unit}", immediate=True)

    def step(self, t, dt):
        self.y[:] = self.gain * t + self.offset


class Relay(cosim.Agent):
    size: int | None = None
    unit: str | list[str] | None = None
    u = cosim.Input("size", "{unit}")
    u_slope = cosim.Slope("u")
    y = cosim.Output("size", "{unit}", immediate=True)
    slope = cosim.Output("size", immediate=True)

    def step(self, t, dt):
        self.y = self.u
        self.slope = self.u_slope


class Counter(cosim.Agent):
    """Half of the pair: adds one to what it reads."""

    nap: float = 0.0
    x = cosim.Input(default=0.0)
    y = cosim.Output()

    def step(self, t, dt):
        if self.nap:
            time.sleep(random.random() * self.nap)
        self.y[:] = self.x + 1


class AsyncCounter(Counter):
    async def step(self, t, dt):
        await asyncio.sleep(0)
        self.y[:] = self.x + 1


class CompiledCounter(Counter):
    @cosim.kernel
    def step(self, t, dt):
        self.y[0] = self.x[0] + 1


class Wanderer(cosim.Agent):
    """Keeps state in plain attributes, and draws random numbers."""

    x = cosim.Input(default=0.0)
    y = cosim.Output()

    def start(self):
        self.history = [0.0]

    def step(self, t, dt):
        self.history.append(self.history[-1] + self.rng.normal())
        self.y[:] = self.history[-1] + 0.5 * self.x + len(self.history)


class CompiledWanderer(cosim.Agent):
    x = cosim.Input(default=0.0)
    y = cosim.Output()
    total = cosim.State()

    def setup(self):
        self.noise = cosim.Noise(self.context.seed)

    @cosim.kernel
    def step(self, t, dt):
        self.total[0] += self.noise.normal()
        self.y[0] = self.total[0] + 0.5 * self.x[0]


class Troublemaker(cosim.Agent):
    """Misbehaves from time `at`. `mark` is a file that gets its pid at start, and a line at close."""

    trouble: str = "none"
    at: float = 0.01
    mark: Path | None = cosim.Parameter(None, exists=False)
    x = cosim.Input(default=0.0)
    y = cosim.Output(2)

    def start(self):
        if self.mark:
            self.mark.write_text(f"{os.getpid()}\n")

    def step(self, t, dt):
        self.y[:] = t
        if t < self.at:
            return
        if self.trouble == "raise":
            self.divide(0)
        elif self.trouble == "nan":
            self.y[1] = float("nan")
        elif self.trouble == "block":
            time.sleep(3600)
        elif self.trouble == "die":
            os.kill(os.getpid(), 9)
        elif self.trouble == "print":
            print("chatter")
        elif self.trouble == "crawl":
            time.sleep(0.002)

    def divide(self, by):
        return 1 / by

    def close(self):
        if self.mark:
            with self.mark.open("a") as file:
                file.write("closed\n")
        if self.trouble == "hang in close":
            time.sleep(3600)
        if self.trouble == "raise in close":
            raise OSError("the port is gone")


def pair(first=Counter, second=Counter, duration=0.05, **keys):
    scenario = cosim.Scenario(duration=duration, period="1 ms")
    return scenario.add("a", first, inputs={"x": "b.y"}, **keys).add("b", second, inputs={"x": "a.y"}, **keys)
