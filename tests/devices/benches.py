"""Emulated devices that a scenario takes for real ones."""

import math

import cosim
from cosim_drivers.emulation.bench import EmulatedBench, Shaft
from cosim_drivers.emulation.clock import ManualClock
from drivers.wiring import PATIENT

ALLOWED = {"allow_motion": True}


def still_bench():
    """Its time stands until the test moves it, so no load on the machine can trip a watchdog."""
    return EmulatedBench(ManualClock(), Shaft(angle=math.pi))


def servo_agent(bench, goal=0.0, **keys):
    return {
        "type": "dynamixel",
        "port": bench.ports.servo,
        "timeout": PATIENT,
        "inputs": {"goal": goal},
        **keys,
    }


def rig_agent(bench, q=0.0, **keys):
    rig = {name: {"port": port, "timeout": PATIENT} for name, port in bench.ports._asdict().items()}
    for motor in ("servo", "load_motor"):
        rig[motor]["watchdog"] = 2.5
    inputs = {"q": q, "dq": 0.0, "ddq": 0.0, "command": q}
    rig = {"type": "serial", **rig, **keys}
    return {
        "type": "rig",
        "joints": ["joint"],
        "mode": "velocity",
        "velocity_gain": 5,
        "rig": rig,
        "inputs": inputs,
    }


def scenario(duration=0.1, **agents):
    return {"duration": duration, "period": 0.01, "agents": agents}


def powered(bench):
    with bench.paused():
        return bool(bench.servo.memory["torque_enable"]), bench.load_motor["axis0.current_state"] == 8


def meanwhile(action):
    """An agent that calls `action(t)` in each step. It serves only within the test's own process."""

    class Meanwhile(cosim.Agent):
        def step(self, t, dt):
            action(round(t, 9))

    return {"type": Meanwhile}
