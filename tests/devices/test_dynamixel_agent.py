import numpy as np
import pytest

import cosim
from cosim_drivers.dynamixel.protocol import Instruction, PacketDecoder
from cosim_drivers.port import SerialPort
from devices.benches import ALLOWED, meanwhile, powered, scenario, servo_agent, still_bench


@pytest.fixture
def bench():
    with still_bench() as bench:
        yield bench


def drive(bench, duration=0.1, at_50_ms=lambda: None, **keys):
    def world(t):
        bench.advance(0.01)
        if t == 0.05:
            at_50_ms()

    return cosim.simulate(
        scenario(duration, arm=servo_agent(bench, **keys), world=meanwhile(world)), set=ALLOWED
    )


def failure(bench, **keys):
    with pytest.raises(cosim.RunError) as caught:
        drive(bench, **keys)
    assert "Traceback" not in str(caught.value)
    return caught.value


def test_it_moves_in_real_time_with_one_write_and_one_read_a_cycle(bench):
    heard, receive = bytearray(), bench.servo_line.receive
    bench.servo_line.receive = lambda data, *rest: (heard.extend(data), receive(data, *rest))
    result = drive(bench, 0.7, goal=0.1)
    assert result["arm.q"].values[[0, -1], 0] == pytest.approx([0, 0.1], abs=0.003)
    assert result.summary["realtime"]["factor"] == 1 and powered(bench) == (False, False)
    instructions = [packet.instruction for packet in PacketDecoder().feed(bytes(heard))]
    assert instructions[-140:] == [Instruction.SYNC_WRITE, Instruction.SYNC_READ] * 70


def test_a_torque_goal_accelerates_the_shaft(bench):
    result = drive(bench, mode="torque", goal=0.5)
    assert result["arm.torque"].values[-1, 0] == pytest.approx(0.5, abs=0.004)
    assert np.diff(result["arm.dq"].values[-6::5, 0]) == pytest.approx(0.5 / 0.025 * 0.05, rel=0.06)


def test_without_a_goal_torque_stays_off(bench):
    seen = []
    drive(bench, inputs={}, at_50_ms=lambda: seen.append(powered(bench)))
    assert seen == [(False, False)]


def test_without_the_flag_nothing_is_sent(bench):
    bench.servo_line.receive = None
    with pytest.raises(cosim.RunError, match="--allow-motion"):
        cosim.simulate(scenario(arm=servo_agent(bench)))
    assert powered(bench) == (False, False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"goal": 0.5, "limits": {"max_position": 0.4}}, "position asked of servo 1 is 0.5 rad"),
        ({"goal": -1, "mode": "pwm", "limits": {"min_position": -0.02}}, "past limits.min_position = -0.02"),
        ({"goal": -1, "limits": {"max_speed": 1}}, "speed of servo 1 is -1"),
        ({"goal": 1, "limits": {"max_torque": 1}}, "past limits.max_torque"),
        ({"goal": 9, "mode": "current"}, "goal_current of servo 1 is 9"),
    ],
)
def test_a_limit_ends_the_run_with_torque_off(bench, keys, message):
    assert message in str(failure(bench, **{**keys, "limits": {"max_torque": 9} | keys.get("limits", {})}))
    assert powered(bench) == (False, False)


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        (lambda bench: setattr(bench.servo, "temperature", 70), "limits.max_temperature"),
        (lambda bench: (bench.servo.reboot(), bench.advance(1)), "has rebooted"),
        (lambda bench: bench.advance(1), "without a packet"),
        (lambda bench: bench.close(), "probably unplugged"),
    ],
)
def test_a_mishap_is_named_and_the_data_is_kept(bench, mishap, message):
    error = failure(bench, at_50_ms=lambda: mishap(bench))
    assert message in str(error) and len(error.result["arm.q"].values) in (6, 7)
    assert "cut the power" in str(error) if "unplugged" in message else powered(bench) == (False, False)


def test_missing_and_busy_ports(bench, tmp_path):
    assert "does not exist" in str(failure(bench, port=str(tmp_path / "gone")))
    other = SerialPort(bench.ports.servo, 57600)
    assert "in use by another program" in str(failure(bench))
    other.close()


def test_a_wrong_baud_rate(bench, monkeypatch):
    # Answered within each write, the servo is heard even with a short time-out.
    monkeypatch.setattr(
        "cosim_drivers.port.SerialPort", lambda name, baud, framing: bench.connect(name, baud)
    )
    assert "answers at 57600 baud, not 1000000" in str(failure(bench, baud=1_000_000, timeout=0.01))


def test_one_lost_reply_is_outlived(bench, monkeypatch):
    monkeypatch.setattr(
        "cosim_drivers.port.SerialPort", lambda name, baud, framing: bench.connect(name, baud)
    )
    line, send = bench.servo_line, bench.servo_line._send
    result = drive(
        bench, timeout=0.01, at_50_ms=lambda: setattr(line, "_send", lambda *_: setattr(line, "_send", send))
    )
    assert any("1 reads of the servos had to be repeated" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"ids": [300]}, "ids"),
        ({"joints": ["a", "b"]}, "joints"),
        ({"limits": {"max_speed": [1, 2]}}, "limits.max_speed"),
        ({"limits": {"min_position": 4}}, "limits.max_position"),
        ({"registers": {"position_gain": 1}}, "registers"),
        ({"max_current": 1}, "max_current"),
        ({"watchdog": 0.01}, "watchdog"),
    ],
)
def test_bad_input(bench, keys, key):
    with pytest.raises(cosim.InputError) as caught:
        drive(bench, **keys)
    assert caught.value.key == f"agents.arm.{key}"
