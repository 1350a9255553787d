"""The agent against sockets of the test's own on loopback, written from the documented layout."""

import select
import socket
import struct
import subprocess
import sys

import psutil
import pytest

import cosim
from cosim_agents.network.udp import Udp


@pytest.fixture
def sockets():
    with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
        for each in (first, second):
            each.bind(("127.0.0.1", 0))
            each.settimeout(60)
        yield first, second


def simulate(duration=0.01, **parameters):
    return cosim.simulate(cosim.Scenario(duration=duration, period="5 ms").add("net", "udp", **parameters))


def test_it_exchanges_values_with_its_peer_drops_the_rest_and_holds_in_silence(sockets):
    peer, stranger = sockets
    context = cosim.Context(wired=frozenset({"u"}))
    agent = cosim.build(Udp, context, peer=f"localhost:{peer.getsockname()[1]}", initial=[7, 8], send_size=1)
    agent.start()
    agent.u[0] = 2.5
    agent.step(0.0, 0.01)
    data, address = peer.recvfrom(100)
    magic, _, *rest = struct.unpack("<4sIQdd", data)
    assert (magic, rest) == (b"CSM1", [1, 0, 2.5])
    assert (agent.y.tolist(), agent.alive[0]) == ([7, 8], 0)

    for sender, sequence, values in [
        (stranger, 9, [0, 0]),
        (peer, 2, [1, 2]),
        (peer, 1, [0, 0]),
        (peer, 3, [0]),
    ]:
        sender.sendto(struct.pack(f"<4sIQd{len(values)}d", b"CSM1", 1, sequence, 40, *values), address)
        assert select.select([agent._socket], [], [], 60)[0]
        agent.step(0.01, 0.01)
    assert (agent.y.tolist(), agent.alive[0], agent.sender_time[0]) == ([1, 2], 1, 40)
    assert [agent.received, agent.stale, agent.short, agent.foreign] == [1, 1, 1, 1]

    agent.step(0.2, 0.01)
    assert (agent.y.tolist(), agent.alive[0]) == ([1, 2], 0)
    with pytest.warns(UserWarning, match="1 stale, 1 short, 1 foreign; 1 were accepted"):
        agent.close()


def test_a_port_in_use_is_named(sockets):
    port = sockets[0].getsockname()[1]
    with pytest.raises(cosim.RunError, match=f"cannot listen on 127.0.0.1:{port}"):
        simulate(port=port)


def test_waiting_in_vain_ends_the_run(sockets):
    with pytest.raises(cosim.RunError, match="no datagram with 1 values reached .* within 0.01 s"):
        simulate(peer=f"127.0.0.1:{sockets[0].getsockname()[1]}", wait=0.01)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["./no-such-program"], "cannot run './no-such-program'"),
        (["{python}", "-c", ""], "before the program ended"),
    ],
)
def test_a_program_that_does_not_serve_is_named(command, message):
    with pytest.raises(cosim.RunError, match=message):
        simulate(command=command, wait=60)


def test_the_program_ends_with_the_run():
    before = psutil.Process().children()
    result = simulate(command=["{python}", "-m", "cosim_agents.teleop.udp_master", "{port}"], size=6, wait=60)
    assert result["net.alive"].values[0] == 1
    assert set(psutil.Process().children()) <= set(before)


def test_the_master_program_gives_up_without_an_answer(sockets):
    command = [sys.executable, "-m", "cosim_agents.teleop.udp_master", str(sockets[0].getsockname()[1])]
    done = subprocess.run([*command, "--patience", "0.01"], capture_output=True, text=True)
    assert (done.returncode, done.stderr[:19]) == (1, "no answer from port")


@pytest.mark.parametrize(
    ("parameters", "key"),
    [
        ({}, "port"),
        ({"port": 70_000}, "port"),
        ({"peer": "localhost"}, "peer"),
        ({"port": 1, "size": 9000}, "size"),
    ],
)
def test_bad_parameters_are_refused_by_key(parameters, key):
    with pytest.raises(cosim.InputError, match=f"net.{key}"):
        cosim.check(cosim.Scenario(duration=1, period=1).add("net", "udp", **parameters))
