"""The three drivers meet the three emulators on pseudo-terminals, in a time that the test advances."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from cosim_drivers.dynamixel.control_table import WATCHDOG_TRIPPED, Mode
from cosim_drivers.dynamixel.servos import Servos, ServoSettings
from cosim_drivers.emulation.bench import EmulatedBench
from cosim_drivers.emulation.clock import ManualClock
from cosim_drivers.odrive.driver import LoadMotorSettings, ODrive
from cosim_drivers.odrive.protocol import AxisError, AxisState
from cosim_drivers.torque_meter.driver import TorqueMeter
from drivers.wiring import PATIENT


@contextmanager
def rig(mode, seed=0):
    with (
        EmulatedBench(ManualClock(), seed=seed) as bench,
        Servos(bench.ports.servo, {1: ServoSettings(mode, watchdog=None)}, timeout=PATIENT) as servos,
        ODrive(bench.ports.load_motor, LoadMotorSettings(4.0, 10.0, watchdog=None), timeout=PATIENT) as load,
        TorqueMeter(bench.ports.torque_meter, timeout=PATIENT) as meter,
    ):
        servos.enable()
        load.arm()
        yield bench, servos, load, meter


def test_the_load_motor_holds_a_speed_against_the_servo():
    with rig(Mode.CURRENT) as (bench, servos, load, meter):
        servos.command({1: 0.538})
        load.command_velocity(-2.0)
        bench.advance(0.5)
        servo, feedback = servos.read()[1], load.read()
        assert meter.read() == pytest.approx(0.538 * 3.0 / 2.3, abs=1e-3)
        assert (servo.velocity, feedback.velocity) == pytest.approx((-2.0, -2.0), abs=0.02)
        assert feedback.position == pytest.approx(bench.shaft.angle, abs=1e-5)
        assert servo.position == pytest.approx(bench.shaft.angle, abs=1e-3)


def test_the_meter_feels_the_servos_inertia():
    with rig(Mode.CURRENT) as (bench, _, load, meter):
        load.command_torque(1.0)
        bench.advance(0.01)
        assert load.read().velocity == pytest.approx(0.01 / 0.025, rel=0.01)
        assert meter.read() == pytest.approx(-0.005 / 0.025, rel=0.01)


def test_a_run_repeats_exactly_for_its_seed():
    def readings(seed):
        with rig(Mode.EXTENDED_POSITION, seed) as (bench, servos, load, meter):
            bench.torque_meter.noise = 0.01
            seen = []
            for step in range(10):
                servos.command({1: 0.01 * step})
                load.command_torque(0.1 * (step % 3))
                bench.advance(1e-3)
                seen.append((servos.read()[1], load.read(), meter.read()))
            return seen

    assert readings(1) == readings(1) != readings(2)


@contextmanager
def running_owner():
    with EmulatedBench(ManualClock()) as bench:
        command = [sys.executable, Path(__file__).parent / "programs" / "rig_owner.py", *bench.ports]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        # A shell starts background jobs with SIGINT ignored, and a child would inherit that.
        inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
        with subprocess.Popen(command, text=True, **pipes) as owner:
            signal.signal(signal.SIGINT, inherited)
            assert owner.stdout.readline() == "running\n"
            bench.advance(0.01)
            assert motors_on(bench) == (True, True)
            yield bench, owner


def motors_on(bench):
    with bench.paused():
        return bool(bench.servo.memory["torque_enable"]), bench.load_motor[
            "axis0.current_state"
        ] != AxisState.IDLE


@pytest.mark.parametrize(
    ("ending", "status"), [("done", 0), ("fail", 1), (signal.SIGINT, -signal.SIGINT), (signal.SIGTERM, 143)]
)
def test_every_ending_leaves_torque_off(ending, status):
    with running_owner() as (bench, owner):
        if isinstance(ending, signal.Signals):
            owner.send_signal(ending)
        owner.communicate(f"{ending}\n", timeout=120)
        assert owner.returncode == status
        assert motors_on(bench) == (False, False)


def test_a_killed_driver_is_covered_by_the_watchdogs():
    with running_owner() as (bench, owner):
        owner.kill()
        owner.wait(120)
        bench.advance(0.2)
        assert bench.servo.memory["bus_watchdog"] == WATCHDOG_TRIPPED
        assert bench.load_motor["axis0.error"] == AxisError.WATCHDOG
        with bench.paused():
            assert (
                bench.servo.step(0.21, 1e-3, 0.0, 0.0) == bench.load_motor.step(0.21, 1e-3, 0.0, 0.0) == 0.0
            )
