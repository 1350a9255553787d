"""A ring of compiled agents in one process, each adding one to its neighbour's value. Recording is on."""

from collections.abc import Iterator

import cosim
from benchmarks.measuring import Row, medians
from benchmarks.pairs import CompiledHalf

STEPS = 20_000


def seconds_per_step(count: int) -> float:
    ring = cosim.Scenario(duration=f"{STEPS} ms", period="1 ms").metric("count", "final", "n0.y")
    for i in range(count):
        ring.add(f"n{i}", CompiledHalf, inputs={"x": f"n{(i + 1) % count}.y"})
    result = cosim.run_sync(ring, placement="single")
    assert result.metrics["count"] == STEPS
    return result.loop_seconds / STEPS / count


def rows() -> Iterator[Row]:
    costs = medians(*(lambda count=count: seconds_per_step(count) for count in (10, 100, 1000)), repeats=3)
    measured = "{:.0f}, {:.0f} and {:.0f} ns with 10, 100 and 1,000".format(*(cost * 1e9 for cost in costs))
    yield Row("time for an agent's step among 1,000 / among 10 (1 is linear)", measured, costs[2] / costs[0])
