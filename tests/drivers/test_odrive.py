import math

import pytest

from cosim_drivers.emulation.bench import LOAD_MOTOR
from cosim_drivers.emulation.line import LineFaults
from cosim_drivers.errors import DeviceFault, Misconfigured, NoReply, Rebooted, Refused
from cosim_drivers.odrive.driver import LoadMotorSettings, ODrive
from cosim_drivers.odrive.emulator import ODriveEmulator
from cosim_drivers.odrive.protocol import Line, LineDecoder
from drivers.wiring import DirectPort, Rotor

CALIBRATED = {"axis0.motor.config.pre_calibrated": True, "axis0.encoder.config.pre_calibrated": True}
ARM = "c 0 0\nw axis0.requested_state 8\n"


def wire(saved=LOAD_MOTOR):
    emulator = ODriveEmulator(saved)
    return DirectPort(emulator, rotors=[Rotor(emulator, inertia=0.025)])


def say(port, text):
    return port.exchange(text.encode()).decode()


def armed(port, watchdog=None, **settings):
    motor = ODrive(port, LoadMotorSettings(torque_limit=4.0, speed_limit=10.0, watchdog=watchdog, **settings))
    motor.arm()
    return motor


@pytest.mark.parametrize(
    "text",
    [
        "r vbus_voltage *93",
        "r vbus_voltage*125",
        "f 0*118",
        "c 0 0.5*120",
        "v 0 1 0*103",
        "u 0*101",
        "1.250000 -0.500000*14",
    ],
)
def test_checksum_vectors(text):
    line = Line(text.partition("*")[0], checked=True)
    assert line.encode() == text.encode() + b"\n"
    assert LineDecoder().feed(text.encode() + b"\n") == [line]


@pytest.mark.parametrize(
    ("request_text", "reply"),
    [
        ("r vbus_voltage\n", "24.000000\r\n"),
        ("r vbus_voltage ; comment!", "24.000000\r\n"),
        ("r vbus_voltage\r\n", "24.000000\r\nunknown command\r\n"),
        ("f 0*118\n", "1.250000 -0.500000*14\r\n"),
        ("f 0*117\n", ""),
        ("r " + "x" * 300 + "\nf 1\n", "0.000000 0.000000\r\n"),
        ("c 0\n", "invalid command format\r\n"),
        ("c 2 1\n", "invalid motor 2\r\n"),
        ("r nothing\n", "invalid property\r\n"),
        ("w vbus_voltage 1\n", "not implemented\r\n"),
        ("esl 0 4096\nf 0\n", "encoder set to 4096\r\n0.500000 -0.500000\r\n"),
        ("p 0 -1234.56789\nr axis0.controller.input_pos\n", "-1234.567\r\n"),
        ("w axis0.motor.error 8589934592\nr axis0.motor.error\n", "858993459\r\n"),
        ("r axis0.config.enable_watchdog\n", "0\r\n"),
        (ARM + "r axis0.current_state\nr axis0.error\n", "1\r\n1\r\n"),
        ("w axis0.requested_state 3\n" + ARM + "r axis0.current_state\n", "8\r\n"),
        ("c 0 0.5\nv 0 1\nr axis0.controller.input_torque\nr axis0.current_state\n", "0.500000\r\n1\r\n"),
        ("t 0 1\np 0 0\nr axis0.controller.config.input_mode\n", "5\r\n"),
        ("q 0 1 7\np 0 0\nr axis0.controller.config.vel_limit\n", "7.000000\r\n"),
    ],
)
def test_the_emulator_answers_as_the_firmware_does(request_text, reply):
    emulator = ODriveEmulator()
    emulator.sense(1.25 * math.tau, -0.5 * math.tau)
    assert say(DirectPort(emulator), request_text) == reply


def test_factory_torque_mode_is_limited_by_speed():
    port = wire(CALIBRATED)
    port.rotors[0].locked = True
    say(port, ARM + "c 0 0.39\n")
    assert port.rotors[0].torque == pytest.approx(1 / 3)


def test_braking_without_a_resistor_faults():
    port = wire(CALIBRATED)
    port.rotors[0].speed = 5.0
    say(port, ARM + "c 0 -0.2\n")
    assert say(port, "r error\nr axis0.current_state\n") == "8\r\n1\r\n"


def test_the_watchdog_runs_in_idle_and_only_some_commands_feed_it():
    port = wire()
    say(port, "w axis0.config.watchdog_timeout 0.1\nu 0\nw axis0.config.enable_watchdog 1\n")
    assert [say(port, "u 0\nr axis0.error\n") for _ in range(5)] == ["0\r\n"] * 5
    for _ in range(4):
        say(port, "f 0\nw axis0.controller.input_torque 0\nsc\n")
    assert say(port, "sc\nr axis0.error\n") == "2048\r\n"
    assert say(port, "u 0\nsc\n" + ARM + "r axis0.current_state\n") == "8\r\n"


@pytest.mark.parametrize(("command", "limit"), [("ss", "5"), ("sr", "3"), ("se", "2")])
def test_only_a_saved_setting_outlasts_a_reboot(command, limit):
    port = wire({"axis0.controller.config.vel_limit": 3})
    assert say(port, f"w axis0.controller.config.vel_limit 5\n{command}\nf 0\n") == ""
    port.wait(1.0)
    assert say(port, "r axis0.controller.config.vel_limit\n") == f"{limit}.000000\r\n"


def test_a_trapezoidal_move_takes_its_time():
    port = wire()
    say(port, "w axis0.trap_traj.config.accel_limit 4\n" + ARM + "t 0 1\n")
    port.wait(0.47)
    assert port.rotors[0].angle / math.tau == pytest.approx(0.5, abs=0.02)
    port.wait(0.7)
    assert port.rotors[0].angle / math.tau == pytest.approx(1.0, abs=0.002)


def test_the_driver_gets_full_torque_at_the_factory_gains():
    port = wire(LOAD_MOTOR | {"axis0.controller.config.vel_gain": 1 / 6})
    port.rotors[0].locked = True
    armed(port).command_torque(-3.5)
    port.wait(0.002)
    assert port.rotors[0].torque == pytest.approx(-3.5)
    assert not any(b"\r" in data for data in port.sent)


def test_velocity_and_position_are_in_radians_whatever_came_before():
    port = wire()
    say(port, "t 0 5\n")
    motor = armed(port, velocity_gain=3.0, velocity_integral_gain=0.0)
    motor.command_torque(1.0)
    motor.command_velocity(2.0)
    port.wait(0.2)
    assert (motor.read().velocity, port.rotors[0].speed) == pytest.approx((2.0, 2.0), abs=1e-3)
    motor.command_position(-1.0)
    port.wait(0.7)
    assert (motor.read().position, port.rotors[0].angle) == pytest.approx((-1.0, -1.0), abs=1e-3)


@pytest.mark.parametrize("torque", [4.1, math.nan])
def test_a_torque_beyond_the_limit_is_not_sent(torque):
    with pytest.raises(ValueError, match="within ±4"):
        armed(wire()).command_torque(torque)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"config.enable_brake_resistor": False}, Misconfigured, "braking energy"),
        ({"axis0.motor.config.torque_constant": 0.04}, Misconfigured, "can give 1 N m"),
        ({"axis0.encoder.config.pre_calibrated": False}, DeviceFault, "invalid state.*calibrated"),
    ],
)
def test_an_unfit_device_is_explained(change, error, words):
    with pytest.raises(error, match=words):
        armed(wire(LOAD_MOTOR | change))


def test_a_supply_that_takes_current_back_needs_no_resistor():
    port = wire(LOAD_MOTOR | {"config.enable_brake_resistor": False})
    motor = armed(port, regeneration_current=5.0)
    port.rotors[0].speed = 8.0
    motor.command_velocity(0.0)
    port.wait(0.3)
    assert motor.read().velocity == pytest.approx(0.0, abs=0.01)


def test_firmware_with_other_units_is_refused():
    port = wire()
    new, old = (Line(f"Firmware version: {version}", True).encode(b"\r\n") for version in ("0.5.6", "0.4.12"))
    port.tamper = lambda data: data.replace(new, old)
    with pytest.raises(Misconfigured, match="firmware 0.4.12"):
        armed(port)
    assert port.closed


def test_a_wrong_baud_rate_is_among_the_named_causes():
    port = wire()
    port.baud = 9600
    with pytest.raises(NoReply, match="silent at 9600 baud.*baud rate"):
        armed(port)


def test_overspeed_is_reported_in_words():
    port = wire()
    motor = armed(port)
    motor.command_torque(4.0)
    port.wait(0.1)
    with pytest.raises(DeviceFault, match="controller, overspeed"):
        motor.read()


def test_a_mask_cut_short_is_not_decoded():
    port = wire()
    motor = armed(port)
    say(port, "w axis0.motor.error 8589934592\nw axis0.error 2050\n")
    *axis, cut = motor.errors()
    assert axis == ["watchdog", "0x2"]
    assert cut.startswith("a mask beginning 858993459")


def test_the_driver_recovers_from_the_watchdog():
    port = wire()
    motor = armed(port, watchdog=0.05)
    port.wait(0.06)
    with pytest.raises(DeviceFault, match="watchdog"):
        motor.read()
    motor.arm()
    assert motor.read() == (0.0, 0.0)
    motor.close()
    port.wait(0.1)
    assert port.emulator["axis0.error"] == 0


def test_a_reboot_is_a_fault_and_arming_restores_the_settings():
    port = wire()
    motor = armed(port)
    port.emulator.reboot()
    port.wait(1.0)
    with pytest.raises(Rebooted):
        motor.read()
    motor.arm()
    assert port.emulator["axis0.motor.config.torque_lim"] == 4.0


def test_a_complaint_does_not_shift_later_replies():
    motor = armed(wire())
    with pytest.raises(Refused, match="not implemented"):
        motor.set("vbus_voltage", 1.0)
    assert (motor.get("fw_version_minor"), motor.get("vbus_voltage")) == (5, 24)


@pytest.mark.parametrize("damage", [lambda data: b"\0\0" + data, lambda data: b"7" + data, bytes.rstrip])
def test_stray_bytes_split_replies_and_a_missing_line_end(damage):
    port = wire()
    motor = armed(port)

    def once(data):
        port.tamper = lambda data: data
        return damage(data)

    port.tamper, port.fragment = once, 1
    assert (motor.get("vbus_voltage"), motor.get("fw_version_minor")) == (24, 5)


def test_half_a_line_left_in_the_device_is_not_carried_out():
    port = wire()
    port.write(b"w axis0.controller.config.pos_gain 9")
    armed(port)
    assert port.emulator["axis0.controller.config.pos_gain"] == 20


def test_a_late_or_damaged_reply_never_becomes_another_value():
    port = wire()
    motor = armed(port)
    port.rotors.clear()
    port.emulator.faults = LineFaults(late=0.3, delay=0.07, corrupt=0.2, lose=0.1)
    truth, seen = {"vbus_voltage": 24.0, "fw_version_minor": 5.0}, set()
    for path in [*truth] * 40:
        try:
            seen.add((path, motor.get(path)))
        except NoReply:
            seen.add(None)
    assert seen == {*truth.items(), None}
