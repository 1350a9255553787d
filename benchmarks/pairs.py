"""Two agents that each read the other's value, add one and publish it, every 1 ms. Recording is on."""

from collections.abc import Iterator

import cosim
from benchmarks.measuring import Row, medians, peer
from cosim.planning.plan import Placement


class PythonHalf(cosim.Agent):
    x = cosim.Input()
    y = cosim.Output()

    def step(self, t: float, dt: float) -> None:
        self.y[0] = self.x[0] + 1


class CompiledHalf(PythonHalf):
    @cosim.kernel
    def step(self, t: float, dt: float) -> None:
        self.y[0] = self.x[0] + 1


def pair(half: type[cosim.Agent], steps: int) -> cosim.Scenario:
    scenario = cosim.Scenario(duration=f"{steps} ms", period="1 ms").metric("count", "final", "a.y")
    return scenario.add("a", half, inputs={"x": "b.y"}).add("b", half, inputs={"x": "a.y"})


def rate(half: type[cosim.Agent], steps: int, placement: Placement) -> float:
    result = cosim.run_sync(pair(half, steps), placement=placement)
    assert result.metrics["count"] == steps
    return steps / result.loop_seconds


def _row(case: str, ours: float, theirs: float, at_least: float = float("-inf")) -> Row:
    return Row(case, f"{ours:,.0f} against {theirs:,.0f} steps/s", ours / theirs, at_least)


def rows() -> Iterator[Row]:
    python, compiled, helics, bare = medians(
        lambda: rate(PythonHalf, 20_000, "split"),
        lambda: rate(CompiledHalf, 20_000, "split"),
        lambda: peer("helics_pair", 3_000),
        lambda: peer("bare_pair", 20_000),
    )
    yield _row("Python pair, two processes / HELICS on ZeroMQ", python, helics, 5)
    yield _row("Python pair, two processes / bare pyzmq loop", python, bare)
    yield _row("compiled pair, two processes / bare pyzmq loop", compiled, bare)
    python, compiled, xronos = medians(
        lambda: rate(PythonHalf, 300_000, "single"),
        lambda: rate(CompiledHalf, 5_000_000, "single"),
        lambda: peer("xronos_pair", 100_000),
    )
    yield _row("Python pair, one process / xronos", python, xronos)
    yield _row("compiled pair, one process / xronos", compiled, xronos, 20)
