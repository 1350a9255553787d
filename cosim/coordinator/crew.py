"""A run's worker processes as the coordinator sees them: requests out, replies and events in."""

import asyncio
import itertools
import json
import signal
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import cloudpickle
import zmq
import zmq.asyncio

from cosim.coordinator.launching import Launcher
from cosim.errors import Diverged, InputError, RunError
from cosim.model.registry import given_types
from cosim.planning.plan import Plan
from cosim.wire import control
from cosim.wire.control import Message, Request
from cosim.worker.deadlines import SILENCE_SECONDS


def hand_over_types(plan: Plan, launcher: Launcher) -> None:
    """Classes from a script, a notebook or a test cannot be imported, so they go by the private folder."""
    if not given_types:
        return
    written = repr([(agent.type, agent.parameters) for agent in plan.agents])
    types = {text: cls for text, cls in given_types.items() if repr(text) in written}
    modules = {sys.modules[cls.__module__] for cls in types.values() if cls.__module__ in sys.modules}
    modules = {
        module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    }
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        (launcher.folder / "types").write_bytes(cloudpickle.dumps(types))
    except Exception as error:
        raise InputError(
            f"{', '.join(types)} cannot be copied to a worker: {error}. Put it in a file of its own."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class Crew:
    """`on_event` is given each Compiling, Noticed and Progress event."""

    def __init__(self, plan: Plan, launcher: Launcher, on_event: Callable[[Message], None]) -> None:
        self._plan, self._launcher, self._on_event = plan, launcher, on_event
        self._context = zmq.asyncio.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 0
        self._numbers = itertools.count(1)
        self._pending: dict[int, tuple[str, asyncio.Future[Any]]] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._ticks = dict.fromkeys(plan.processes, 0)
        self._heard = time.monotonic()
        self._gone: dict[str, RunError] = {}
        self.hellos: dict[str, control.Hello] = {}

    async def start(self, files: dict[str, str]) -> None:
        self._socket.bind(control.control_address(self._launcher.folder))
        order = {"workers": self._plan.processes, "path": sys.path}
        self._launcher.has_workers = True
        with suppress(OSError):  # If the launcher has died, the watch on it says so.
            self._launcher.channel.sendall(json.dumps(order, default=str).encode() + b"\n")
        self._launcher.channel.setblocking(False)
        self._tasks = [asyncio.create_task(self._listen()), asyncio.create_task(self._watch_exits())]
        await _all(self._expect(-index, name) for index, name in enumerate(self._plan.processes, 1))
        await self.ask_all(control.Setup(self._plan, files))

    async def ask(self, process: str, request: Request) -> Any:
        return await self._request(process, request)

    async def ask_all(self, request: Request) -> list[Any]:
        """The first failure is raised at once, since the others may be waiting for the worker that failed."""
        return await _all(self._request(process, request) for process in self._plan.processes)

    async def close(self) -> list[dict[str, Any]]:
        """Wind the workers up, and give the tallies of those that answer."""
        replies = {
            name: self._request(name, control.Close()) for name in self.hellos if name not in self._gone
        }
        self._heard = time.monotonic()
        try:
            while (
                not all(reply.done() for reply in replies.values())
                and time.monotonic() < self._heard + SILENCE_SECONDS
            ):
                await asyncio.wait(replies.values(), timeout=0.2)
        finally:
            for task in self._tasks:
                task.cancel()
            self._context.destroy()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        tallies = []
        for name, reply in replies.items():
            if not reply.done():
                self._on_event(
                    control.Noticed(f"{self._describe(name)} did not close in time and was killed.")
                )
            elif reply.exception():
                tallies.append({"errors": [str(reply.exception())]})
            elif reply.result():
                tallies.append(reply.result())
        return tallies

    def _expect(self, number: int, process: str) -> asyncio.Future[Any]:
        reply = asyncio.get_running_loop().create_future()
        if process in self._gone:
            reply.set_exception(self._gone[process])
        else:
            self._pending[number] = process, reply
        return reply

    def _request(self, process: str, request: Request) -> asyncio.Future[Any]:
        number = next(self._numbers)
        self._socket.send_multipart(
            [b"%d" % self._plan.processes.index(process), control.encode(number, request)]
        )
        return self._expect(number, process)

    def _settle(self, number: int, outcome: Any) -> None:
        _, reply = self._pending.pop(number, (None, None))
        if reply is not None and not reply.done():
            reply.set_exception(outcome) if isinstance(outcome, RunError) else reply.set_result(outcome)

    async def _listen(self) -> None:
        while True:
            identity, data = await self._socket.recv_multipart()
            process, self._heard = self._plan.processes[int(identity)], time.monotonic()
            try:
                number, message = control.decode(data)
            except control.ProtocolError as error:
                self._lose(process, f"cannot be understood: {error}")
                continue
            match message:
                case control.Hello():
                    self.hellos[process] = message
                    self._settle(-1 - int(identity), None)
                case control.Done(value):
                    self._settle(number, value)
                case control.Failed(text, diverged):
                    self._settle(number, (Diverged if diverged else RunError)(text))
                case control.Progress(tick):
                    self._ticks[process] = tick
                    self._on_event(control.Progress(min(self._ticks.values())))
                case _:
                    self._on_event(message)

    async def _watch_exits(self) -> None:
        events, received = asyncio.get_running_loop(), b""
        with suppress(OSError):
            while data := await events.sock_recv(self._launcher.channel, 4096):
                *lines, received = (received + data).split(b"\n")
                for name, status in map(json.loads, lines):
                    how = (
                        f"was killed by {signal.Signals(-status).name}"
                        if status < 0
                        else f"exited with status {status}"
                    )
                    # One that exits in good order may have a last reply on its way.
                    events.call_later(
                        0.5 * (status == 0), self._lose, name, how if status else "was told to stop"
                    )
        await asyncio.sleep(0.6)
        for name in self._plan.processes:
            self._lose(name, "was lost with the process that launched it")

    def _lose(self, process: str, how: str) -> None:
        when = f"at about t = {self._plan.seconds(min(self._ticks[process], self._plan.end)):.6g} s"
        error = self._gone.setdefault(process, RunError(f"{self._describe(process)} {how} {when}."))
        for number in [number for number, (asked, _) in self._pending.items() if asked == process]:
            self._settle(number, error)

    def _describe(self, process: str) -> str:
        agents = ", ".join(f"'{agent.name}'" for agent in self._plan.agents if agent.process == process)
        return f"the process of agent{'s' * (',' in agents)} {agents}"


async def _all(replies: Iterable[asyncio.Future[Any]]) -> list[Any]:
    return list(await asyncio.gather(*replies))
