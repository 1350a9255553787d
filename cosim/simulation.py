"""A run inside the calling process: the same coordinator and loop, with no socket, process or folder."""

import asyncio
import contextvars
import functools
import os
import platform
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from cosim.coordinator.coordinator import Coordinator
from cosim.coordinator.summary import Summary
from cosim.engine.engine import Engine
from cosim.errors import RunError
from cosim.model.ports import Vector
from cosim.notices import notices_to
from cosim.planning.checked import CheckedScenario, check
from cosim.planning.plan import Plan, SignalPlan
from cosim.results.result import Result
from cosim.results.signal import Signal
from cosim.results.stores import MemoryStore
from cosim.scenario.builder import Source
from cosim.schedules.relax import Relaxation
from cosim.wire.control import Close, Hello, Request
from cosim.worker.host import Host


class _InProcess:
    def __init__(self, host: Host) -> None:
        self._host = host

    async def ask(self, process: str, request: Request) -> Any:
        return self._host.handle(request)

    async def ask_each(self, request_for: Callable[[str], Request]) -> list[Any]:
        return [self._host.handle(request_for(""))]


def simulate(scenario: Source, *, set: Mapping[str, Any] | None = None) -> Result:
    """Run all agents fused in this process and keep the signals in memory. The digest is that of `run`."""
    checked = check(scenario, set=set, placement="single")
    if not _inside_event_loop():
        return simulate_checked(checked)
    with ThreadPoolExecutor(1) as beside:  # An `async def step` needs a thread whose event loop is free.
        return beside.submit(contextvars.copy_context().run, simulate_checked, checked).result()


def _inside_event_loop() -> bool:
    try:
        return asyncio.get_running_loop() is not None
    except RuntimeError:
        return False


def simulate_checked(scenario: CheckedScenario) -> Result:
    """It steps the very agents that `check` loaded, so a checked scenario serves once."""
    plan, store, summary = scenario.plan, MemoryStore(), Summary(scenario)
    agents = dict(enumerate(agent.instance for agent in scenario.loaded.agents.values()))
    host = Host(plan, Engine(plan, agents, {}, store))
    coordinator = Coordinator(plan, _InProcess(host))
    relaxation = Relaxation(coordinator) if plan.schedule.method == "relax" else None
    failure = None
    with notices_to(summary.warn):
        try:
            _complete(coordinator.start_agents())
            _complete(relaxation.converge() if relaxation else coordinator.advance(plan.end))
        except RunError as error:
            failure = error
        finally:
            tally = host.handle(Close())
    if relaxation and not relaxation.converged:
        store = MemoryStore()  # A pass is no result.
    signals = {signal.name: _in_memory(plan, signal, store) for signal in plan.signals if signal.every}
    hellos = {plan.processes[0]: Hello(os.getpid(), platform.node())}
    failure = (
        summary.finish(
            failure, coordinator, [tally], hellos, signals, relaxation.state.log if relaxation else []
        )
        or failure
    )
    result = Result(signals, summary.data)
    if failure:
        failure.result = result
        raise failure
    return result


def _in_memory(plan: Plan, signal: SignalPlan, store: MemoryStore) -> Signal:
    values, period = store.values(signal.name, signal.size), plan.tick * signal.period * signal.every
    return Signal(
        signal.name, period, signal.units, signal.names, len(values), functools.partial(_rows, values)
    )


def _rows(values: Vector, start: int, stop: int) -> Vector:
    return values[start:stop]


def _complete(work: Coroutine[Any, Any, None]) -> None:
    """In-process requests never wait, so the coordinator's coroutines need no event loop."""
    for _ in work.__await__():
        raise AssertionError("an in-process request waited")
