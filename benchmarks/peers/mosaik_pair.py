"""The pair as two mosaik simulators, each in its own process. Prints steps a second."""

import os
import sys
import time
from typing import Any

import mosaik
import mosaik_api_v3

META = {"type": "time-based", "models": {"Half": {"public": True, "params": [], "attrs": ["x", "y"]}}}


class Half(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        super().__init__(META)
        self.y = self.began = self.ended = 0.0

    def init(self, sid: str, time_resolution: float, steps: int) -> dict[str, Any]:
        self.steps = steps
        return self.meta

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": "half", "type": model}]

    def step(self, now: int, inputs: Any, max_advance: int) -> int:
        self.began = self.began or time.perf_counter()
        self.y = sum(inputs["half"]["x"].values()) + 1
        self.ended = time.perf_counter()
        return now + 1

    def get_data(self, outputs: Any) -> Any:
        return {"half": {"y": self.y}}

    def finalize(self) -> None:
        assert self.y == self.steps, self.y
        os.write(1, f"{self.steps / (self.ended - self.began)}\n".encode())  # Both halves write at once.


if __name__ == "__main__":
    if not sys.argv[1].isdecimal():
        sys.exit(mosaik_api_v3.start_simulation(Half()))
    steps, config = int(sys.argv[1]), {"Half": {"cmd": f"%(python)s {__file__} %(addr)s --log-level error"}}
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        a, b = (world.start("Half", steps=steps).Half() for _ in range(2))
        for source, target in ((a, b), (b, a)):
            world.connect(source, target, ("y", "x"), time_shifted=True, initial_data={"y": 0.0})
        world.run(until=steps, print_progress=False)
