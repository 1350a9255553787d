"""Programs written against other people's libraries meet the emulator on a pseudo-terminal."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from cosim_drivers.dynamixel.emulated_servo import EmulatedServo
from cosim_drivers.dynamixel.emulator import DynamixelEmulator
from cosim_drivers.emulation.server import EmulatorServer
from drivers.wiring import DT, Rotor


def run(program, baud):
    servos = [EmulatedServo(id, baud=baud) for id in (1, 2, 3)]
    # Light enough to settle without overshoot, so that a servo in position stays there.
    rotors = [Rotor(servo, inertia=0.002) for servo in servos]
    stepped = 0.0

    def simulate(now):
        nonlocal stepped
        while stepped < now:
            stepped += DT
            for rotor in rotors:
                rotor.step(stepped)

    with EmulatorServer(simulate=simulate) as server:
        command = [sys.executable, Path(__file__).parent / "programs" / program]
        port = server.serve(DynamixelEmulator(servos))
        return json.loads(
            subprocess.run([*command, port], stdout=subprocess.PIPE, check=True, timeout=120).stdout
        )


def test_dynamixel_sdk():
    arrived = pytest.approx([0, 100, 200, 300], abs=10)
    seen = run("sdk_client.py", 1_000_000)
    assert (seen["sync"][0], seen["fast sync"][0]) == (0, 0)
    assert seen == {
        "ping": [1030, 0, 0],
        "locked": [0, 7],
        "sync": arrived,
        "fast sync": arrived,
        "bulk": [0, 120, 25],
        "fast bulk": [0, 120, 25],
        "reboot": [0, 0],
    }


def test_rustypot():
    arrived = pytest.approx([-100, 200, 300], abs=10)
    assert run("rustypot_client.py", 4_500_000) == {
        "ping": True,
        "models": [1030] * 3,
        "stuffed": -131073,
        "sync": arrived,
        "fast sync": arrived,
        "locked": 7,
        "reboot": True,
    }
