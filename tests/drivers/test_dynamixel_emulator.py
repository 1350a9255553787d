import math

import pytest

from cosim_drivers.dynamixel import control_table as table
from cosim_drivers.dynamixel.bus import DynamixelBus
from cosim_drivers.dynamixel.emulated_servo import EmulatedServo
from cosim_drivers.dynamixel.emulator import DynamixelEmulator
from cosim_drivers.dynamixel.protocol import BROADCAST, Instruction, Keep, Packet, Status
from cosim_drivers.emulation.line import LineFaults
from cosim_drivers.errors import NoReply, Refused
from drivers.wiring import chain, place

PING = Packet(1, Instruction.PING).encode()


@pytest.fixture
def bus():
    return DynamixelBus(chain(1, 2))


def put(bus, **values):
    for name, value in values.items():
        bus.set(1, name, value)


def get(bus, *names):
    return [bus.get(1, name) for name in names]


@pytest.mark.parametrize(
    ("address", "data", "error"),
    [
        (132, b"\0\0\0\0", 7),
        (66, b"\0", 7),
        (116, b"\0\0", 5),
        (117, b"\0\0\0", 5),
        (11, b"\2", 4),
        (116, (4096).to_bytes(4, "little"), 6),
        (104, (331).to_bytes(4, "little"), 6),
        (168, (63).to_bytes(2, "little"), 4),
    ],
)
def test_bad_writes_get_their_error_number(bus, address, data, error):
    with pytest.raises(Refused, match=f"error {error}"):
        bus.write(1, address, data)


def test_one_bad_register_rejects_the_whole_write(bus):
    with pytest.raises(Refused):
        bus.write(1, 64, b"\1\2")
    assert get(bus, "torque_enable") == [0]


def test_unknown_instructions_and_bad_crcs_are_answered(bus):
    assert bus.port.exchange(Packet(1, 0x7F).encode()) == Status(1, outcome=2).encode()
    assert bus.port.exchange(PING[:-1] + b"\0") == Status(1, outcome=3).encode()


def test_a_pause_abandons_a_packet(bus):
    assert bus.port.exchange(PING[:5], wait=0.002) + bus.port.exchange(PING[5:]) == b""
    assert bus.port.exchange(PING[:5], wait=0.001) + bus.port.exchange(PING[5:]) != b""


def test_a_reply_takes_its_return_delay_and_wire_time():
    emulator = DynamixelEmulator([EmulatedServo()])
    emulator.receive(PING, 1.0)
    assert emulator.next_due == pytest.approx(1.0 + 500e-6 + 140 / 57600)


def test_a_held_write_waits_for_action(bus):
    bus.write(1, 65, b"\1", hold=True)
    assert get(bus, "led", "registered_instruction") == [0, 1]
    bus.action()
    assert get(bus, "led", "registered_instruction") == [1, 0]
    with pytest.raises(Refused, match="error 2"):
        bus.action(1)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_the_return_level_decides_what_is_answered(bus, level):
    put(bus, status_return_level=level)
    requests = [
        PING,
        Packet(1, Instruction.READ, b"A\0\1\0").encode(),
        Packet(1, Instruction.WRITE, b"A\0\1").encode(),
    ]
    assert [bool(bus.port.exchange(request)) for request in requests] == [True, level >= 1, level >= 2]


def test_the_secondary_id_writes_ram_silently(bus):
    put(bus, secondary_id=9)
    assert bus.port.exchange(Packet(9, Instruction.WRITE, b"\x41\0\1").encode()) == b""
    assert bus.port.exchange(Packet(9, Instruction.WRITE, b"\x09\0\1").encode()) == b""
    assert get(bus, "led", "return_delay_time") == [1, 250]


def test_new_ids_and_rates_are_acknowledged_under_the_old(bus):
    put(bus, id=5)
    bus.set(5, "baud_rate", 2)
    assert list(bus.ping_all(5)) == [2]
    bus.port.baud = 115200
    assert list(bus.ping_all(5)) == [5]


@pytest.mark.parametrize("fast", [False, True])
def test_a_missing_servo_silences_those_after_it(bus, fast):
    replies = bus.read_group(dict.fromkeys([1, 9, 2], (132, 4)), fast)
    assert list(replies.values) == ([] if fast else [1])


def test_factory_reset(bus):
    bus.set(2, "temperature_limit", 60)
    bus.factory_reset(BROADCAST, Keep.NOTHING)
    assert bus.get(2, "temperature_limit") == 60
    bus.factory_reset(2)
    with pytest.raises(NoReply):
        bus.ping(2)
    bus.port.wait(0.3)
    assert bus.get(2, "temperature_limit") == 80


def test_a_backup_can_be_loaded_at_start(bus):
    put(bus, position_p_gain=500, startup_configuration=3)
    bus.store_backup(1)
    bus.reboot(1)
    bus.port.wait(0.3)
    assert get(bus, "position_p_gain", "torque_enable", "backup_ready") == [500, 1, 1]
    with pytest.raises(Refused, match="error 1"):
        bus.restore_backup(1)


def test_a_mode_change_resets_gains_profiles_and_caps(bus):
    put(bus, position_p_gain=1, profile_velocity=9, goal_pwm=5, goal_current=5, operating_mode=4)
    assert get(bus, "position_p_gain", "profile_velocity", "goal_pwm", "goal_current") == [800, 0, 885, 1193]


@pytest.mark.parametrize("fold", [lambda bus: put(bus, torque_enable=1), lambda bus: bus.clear_turns(1)])
def test_the_position_counts_on_until_it_is_folded(bus, fold):
    put(bus, homing_offset=100)
    place(bus.port, 9000, 0)
    assert get(bus, "present_position") == [9100]
    fold(bus)
    assert get(bus, "present_position") == [9100 - 8192]


def test_a_large_offset_counts_only_in_multi_turn_modes(bus):
    put(bus, homing_offset=2000)
    assert get(bus, "present_position") == [0]
    put(bus, operating_mode=4)
    assert get(bus, "present_position") == [2000]


def test_reverse_mode_and_torque_on_by_goal(bus):
    put(bus, drive_mode=9, goal_position=300)
    bus.port.wait(0.6)
    assert get(bus, "present_position") == [pytest.approx(300, abs=2)]
    assert bus.port.rotors[0].angle == pytest.approx(-300 * math.tau / 4096, abs=0.004)


def test_indirect_data_takes_its_targets_rules(bus):
    bus.write(1, 578, b"\x41\0\x92\0")
    bus.write(1, 634, b"\1")
    assert bus.read(1, 634, 2).data == bytes([1, 25])
    with pytest.raises(Refused, match="error 7"):
        bus.write(1, 635, b"\1")


@pytest.mark.parametrize("model", table.MODELS.values(), ids=lambda model: model.name)
def test_the_motor_meets_its_data_sheet(model):
    stall, rpm = {1030: (3.0, 77), 1020: (4.1, 46), 1060: (1.4, 57), 1200: (0.52, 103)}[model.number]
    servo = EmulatedServo(model=model)
    put(DynamixelBus(chain(servo)), operating_mode=16, torque_enable=1)
    assert servo.step(1.0, 1e-3, 0.0, 0.0) == pytest.approx(stall)
    assert servo.step(1.0, 1e-3, 0.0, rpm * math.tau / 60) == pytest.approx(0.0, abs=1e-9)


def test_the_default_gain_saturates_at_142_pulses(bus):
    place(bus.port, 0, 0)
    put(bus, torque_enable=1, goal_position=141)
    assert get(bus, "present_pwm") == [881]
    put(bus, goal_position=142)
    assert get(bus, "present_pwm") == [885]


@pytest.mark.parametrize(
    ("drive_mode", "velocity", "acceleration", "seconds", "shape"),
    [
        (0, 100, 0, 0.64, 1),
        (0, 100, 32, 0.64 + 0.2, 3),
        (0, 300, 10, 2 * math.sqrt(1000 * 0.00153398 / 3.74508), 2),
        (4, 700, 200, 0.7, 3),
    ],
)
def test_profiles_take_the_manuals_time(bus, drive_mode, velocity, acceleration, seconds, shape):
    put(bus, drive_mode=drive_mode, profile_velocity=velocity, profile_acceleration=acceleration)
    put(bus, torque_enable=1, goal_position=1000)
    bus.port.wait(seconds - 0.02)
    assert get(bus, "moving_status") == [shape << 4 | 2]
    bus.port.wait(0.03)
    assert get(bus, "position_trajectory", "velocity_trajectory") == [1000, 0]


def test_the_watchdog_stops_the_servo_and_locks_its_goals(bus):
    put(bus, operating_mode=1, bus_watchdog=5, torque_enable=1, goal_velocity=100)
    bus.port.wait(0.09)
    assert get(bus, "bus_watchdog") == [5]
    bus.port.wait(1.0)
    assert get(bus, "bus_watchdog", "present_velocity", "torque_enable") == [-1, 0, 1]
    with pytest.raises(Refused, match="error 4"):
        put(bus, goal_velocity=1)
    put(bus, bus_watchdog=0, goal_velocity=1)


def test_a_stalled_servo_overheats_and_stays_off_until_rebooted(bus):
    put(bus, operating_mode=16, torque_enable=1)
    servo = bus.port.emulator.servos[0]
    torques = [servo.step(1.0, 1.0, 0.0, 0.0) for _ in range(100)]
    assert (torques[30], torques[-1]) == (pytest.approx(3.0), 0.0)
    assert get(bus, "hardware_error_status") == [4]
    with pytest.raises(Refused, match="error 1"):
        put(bus, torque_enable=1)


def test_low_voltage_alerts_without_a_shutdown(bus):
    put(bus, torque_enable=1)
    bus.port.emulator.servos[0].supply = 9.0
    status = bus.read(1, 64, 1)
    assert (status.data, status.alert) == (b"\1", True)


def test_faults_follow_the_seed():
    def heard(seed):
        port = chain(1, seed=seed)
        port.emulator.faults = LineFaults(lose=0.2, late=0.2, corrupt=0.2)
        return [port.exchange(PING, wait=0.005) for _ in range(40)]

    assert heard(1) == heard(1) != heard(2)


@pytest.mark.parametrize(
    "build",
    [
        lambda: EmulatedServo(253),
        lambda: EmulatedServo(model=table.XL330_M288, baud=4_500_000),
        lambda: DynamixelEmulator([EmulatedServo(), EmulatedServo()]),
        lambda: LineFaults(lose=2),
    ],
)
def test_impossible_set_ups_are_refused(build):
    with pytest.raises(ValueError):
        build()
