"""The live view's server, as a program on this machine sees it."""

import asyncio
import base64
import http.client
import json
import socket
from contextlib import asynccontextmanager, closing
from urllib.parse import urlsplit

import numpy as np
import pytest

import cosim
from command_line import cosim_here
from cosim.live.view import run_live
from sample_agents import Clock, pair


class Outside(Clock):
    paced, restorable = True, False


class Client:
    def __init__(self, said):
        self.address = urlsplit(said.rpartition(" ")[2])

    def fetch(self, path, body, query, headers):
        with closing(http.client.HTTPConnection(self.address.netloc, timeout=60)) as connection:
            body = body if body is None or isinstance(body, bytes) else json.dumps(body)
            target = f"{path}?{self.address.query if query is None else query}"
            connection.request("GET" if body is None else "POST", target, body, headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()

    async def ask(self, path, body=None, query=None, **headers):
        return await asyncio.to_thread(self.fetch, path, body, query, headers)

    async def data(self, path, body=None):
        status, text = await self.ask(path, body)
        assert status == 200, text
        arrays, _, text = text.partition("\n")

        def unpack(value):
            if "packed" not in value:
                return value
            return np.frombuffer(base64.b64decode(arrays.split(",")[value["index"]]), value["packed"])

        return json.loads(text, object_hook=unpack)

    async def until(self, **wanted):
        while not wanted.items() <= (state := await self.data("/state")).items():
            await asyncio.sleep(0.01)
        return state


@asynccontextmanager
async def live(scenario, paused=True, **options):
    said, session = asyncio.Queue(), cosim.Session(scenario, **options)
    task = asyncio.create_task(run_live(session, paused, said.put_nowait))
    task.add_done_callback(said.put_nowait)
    try:
        first = await said.get()
        yield session, task, Client(first if isinstance(first, str) else first.result())
    finally:
        task.cancel()
        await asyncio.wait([task])


async def test_steering_and_stalled_browsers_leave_the_result_alone():
    scenario = pair(duration=2)
    async with live(scenario, placement="split") as (session, task, client):
        assert client.address.hostname == "127.0.0.1"
        assert (await client.until(status="paused"))["t"] == 0
        for steps in (1, 2, 100):
            await client.data("/command", {"do": "step", "steps": steps})
        await client.until(status="paused", t=0.103)
        (line,) = (await client.data("/lines", {"plots": [0]}))["lines"]["0"]
        assert line["y"].tolist() == list(range(104))
        np.testing.assert_allclose(line["x"], np.arange(104) * 1e-3)

        await client.data("/command", {"do": "speed", "speed": 0.001})
        await client.data("/command", {"do": "run"})
        await client.until(status="running")
        await client.data("/command", {"do": "pause"})
        assert 0.103 <= (await client.until(status="paused"))["t"] < 2

        # One browser never finishes asking, and another never reads the megabytes of the page.
        place = (client.address.hostname, client.address.port)
        with socket.create_connection(place) as silent, socket.create_connection(place) as slow:
            silent.sendall(b"GET /state")
            slow.sendall(f"GET /?{client.address.query} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            await client.data("/command", {"do": "speed", "speed": None})
            await client.data("/command", {"do": "run"})
            await task
    assert (session.result.status, session.result.digest) == ("ok", cosim.simulate(scenario).digest)
    with pytest.raises(ConnectionError):
        await client.ask("/state")


async def test_only_the_page_itself_can_steer():
    async with live(pair(), placement="single") as (session, task, client):
        stop, port = {"do": "stop"}, client.address.port
        for path, body in (("/", None), ("/state", None), ("/lines", {"plots": [0]}), ("/command", stop)):
            for change in (
                {"query": ""},
                {"query": "token=%C3%A9"},
                {"query": client.address.query[:-1]},
                {"Origin": "http://other.invalid"},
                {"Origin": "null"},
                {"Origin": f"http://127.0.0.1:{port + 1}"},
                {"Host": f"other.invalid:{port}", "Origin": f"http://other.invalid:{port}"},
            ):
                assert (await client.ask(path, body, **change))[0] == 403, change
        for body, reason in (
            (b"{", "JSON"),
            ({"do": "rewind"}, "do:"),
            ({"do": "step", "steps": -1}, "steps:"),
            ({"do": "point", "agent": "a"}, "does not take the mouse"),
            (b'{"do": "point", "at": [NaN, 0, 0]}', "at.0:"),
        ):
            status, text = await client.ask("/command", body)
            assert status == 400 and reason in text
        assert (await client.ask("/run.json"))[0] == 404
        assert (await client.until(status="paused"))["t"] == 0

        assert (await client.ask("/command", stop, Origin=f"http://127.0.0.1:{port}"))[0] == 200
        await asyncio.wait([task])
    assert session.result.status == "interrupted"


async def test_a_run_that_talks_to_the_world_can_only_be_stopped():
    scenario = {"duration": 600, "period": "10 ms", "agents": {"clock": {"type": Outside}}}
    async with live(scenario, paused=False) as (session, task, client):
        status, text = await client.ask("/command", {"do": "pause"})
        assert status == 400 and "outside 'clock'" in text
        while not (await client.data("/state"))["recorded"]:
            await asyncio.sleep(0.05)
        await client.data("/command", {"do": "stop"})
        await asyncio.wait([task])
    assert session.result.status == "interrupted" and session.result["clock.y"].count > 1


def test_a_refusal_to_pause_comes_before_anything_is_written(capfd, tmp_path):
    refused = cosim_here(capfd, "run", "teleop-udp", "--paused", "--out", tmp_path / "run")
    assert refused.returncode == 2 and "cannot be paused" in refused.stderr
    assert not (tmp_path / "run").exists()
