"""The manual's example packets. Driver and emulator share a codec, so each meets the bytes separately."""

import pytest

from cosim_drivers.dynamixel.bus import DynamixelBus
from cosim_drivers.dynamixel.emulated_servo import EmulatedServo
from cosim_drivers.dynamixel.protocol import Keep, PacketDecoder, crc16
from cosim_drivers.errors import Refused
from drivers.wiring import DirectPort, Scripted, chain, place


def packets(*bodies):
    return b"".join(bytes.fromhex("FF FF FD 00" + body) for body in bodies)


def word(value, size=4):
    return value.to_bytes(size, "little", signed=True)


def numbers(replies):
    return {id: int.from_bytes(status.data, "little") for id, status in replies.values.items()}


EMPTY = "01 04 00 55 00 A1 0C"
PONG = "01 07 00 55 00 06 04 26 65 5D"
READ_POSITION = "01 07 00 02 84 00 04 00 1D 15"
AT_166 = "01 08 00 55 00 A6 00 00 00 8C C0"
STUFFED_WRITE = "01 0A 00 03 74 00 FF FF FD FD FF 23 E5"
STUFFED_POSITION = "01 09 00 55 00 FF FF FD FD FF DA 9E"
STUFFED_MOTION = "01 0B 00 55 00 FF FF FD FD FF FF FF 58 6C"
MINUS_FIVE = "01 08 00 55 00 FB FF FF FF 95 E8"
ACCESS_ERROR = "01 04 00 55 07 B0 8C"
ALERT = "01 08 00 55 80 A6 00 00 00 8F 7C"
REG_WRITE = "01 09 00 04 68 00 C8 00 00 00 AE 8E"
STORE = "01 08 00 20 01 43 54 52 4C 16 F5"

# name: the driver's call, its result, the request, the replies
EXCHANGES = {
    "ping": (lambda bus: bus.ping(1), (1030, 38), "01 03 00 01 19 4E", [PONG]),
    "broadcast ping": (
        lambda bus: bus.ping_all(2),
        {1: (1030, 38), 2: (1030, 38)},
        "FE 03 00 01 31 42",
        [PONG, "02 07 00 55 00 06 04 26 6F 6D"],
    ),
    "read": (lambda bus: bus.get(1, "present_position"), 166, READ_POSITION, [AT_166]),
    "write": (
        lambda bus: bus.set(1, "goal_position", 512),
        None,
        "01 09 00 03 74 00 00 02 00 00 CA 89",
        [EMPTY],
    ),
    "reg write": (lambda bus: bus.write(1, 104, word(200), hold=True), None, REG_WRITE, [EMPTY]),
    "action": (lambda bus: bus.action(1), None, "01 03 00 05 02 CE", [EMPTY]),
    "factory reset": (lambda bus: bus.factory_reset(1, Keep.ID), None, "01 04 00 06 01 A1 E6", [EMPTY]),
    "reboot": (lambda bus: bus.reboot(1), None, "01 03 00 08 2F 4E", [EMPTY]),
    "clear": (lambda bus: bus.clear_turns(1), None, "01 08 00 10 01 44 58 4C 22 B1 DC", [EMPTY]),
    "store": (lambda bus: bus.store_backup(1), None, STORE, [EMPTY]),
    "restore": (lambda bus: bus.restore_backup(1), None, "01 08 00 20 02 43 54 52 4C 9E F5", [EMPTY]),
    "sync read": (
        lambda bus: numbers(bus.read_group({1: (132, 4), 2: (132, 4)})),
        {1: 166, 2: 2079},
        "FE 09 00 82 84 00 04 00 01 02 CE FA",
        [AT_166, "02 08 00 55 00 1F 08 00 00 BA BE"],
    ),
    "sync write": (
        lambda bus: bus.write_group({1: (116, word(150)), 2: (116, word(170))}),
        None,
        "FE 11 00 83 74 00 04 00 01 96 00 00 00 02 AA 00 00 00 82 87",
        [],
    ),
    "fast sync read": (
        lambda bus: numbers(bus.read_group(dict.fromkeys([3, 7, 4], (132, 4)), fast=True)),
        {3: 166, 7: 2079, 4: 1023},
        "FE 0A 00 8A 84 00 04 00 03 07 04 20 F2",
        ["FE 19 00 55 00 03 A6 00 00 00 84 08 00 07 1F 08 00 00 16 CA 00 04 FF 03 00 00 D1 9E"],
    ),
    "bulk read": (
        lambda bus: numbers(bus.read_group({1: (144, 2), 2: (146, 1)})),
        {1: 119, 2: 36},
        "FE 0D 00 92 01 90 00 02 00 02 92 00 01 00 1A 05",
        ["01 06 00 55 00 77 00 C3 69", "02 05 00 55 00 24 8B A9"],
    ),
    "bulk write": (
        lambda bus: bus.write_group({1: (32, word(160, 2)), 2: (31, word(80, 1))}),
        None,
        "FE 10 00 93 01 20 00 02 00 A0 00 02 1F 00 01 00 50 B7 68",
        [],
    ),
    "fast bulk read": (
        lambda bus: numbers(bus.read_group({3: (132, 4), 7: (124, 2), 4: (146, 1)}, fast=True)),
        {3: 166, 7: 421, 4: 31},
        "FE 12 00 9A 03 84 00 04 00 07 7C 00 02 00 04 92 00 01 00 DA 2D",
        ["FE 14 00 55 00 03 A6 00 00 00 67 A4 00 07 A5 01 24 74 00 04 1F D9 C1"],
    ),
}


def bus_hearing(*replies):
    return DynamixelBus(DirectPort(Scripted(packets(*replies))))


def servos(*ids):
    return chain(*(EmulatedServo(id, baud=1_000_000, firmware=38) for id in ids))


def test_crc_check_value():
    assert crc16(b"123456789") == 0xFEE8


@pytest.mark.parametrize("name", EXCHANGES)
def test_driver_sends_and_understands_the_examples(name):
    call, result, request, replies = EXCHANGES[name]
    bus = bus_hearing(*replies)
    assert call(bus) == result
    assert bus.port.sent == [packets(request)]


@pytest.mark.parametrize("name", EXCHANGES)
def test_emulator_answers_the_examples(name):
    *_, request, replies = EXCHANGES[name]
    if name.startswith("fast"):
        port = servos(3, 7, 4)
        place(port, 166, 2079, 1023)
        bus = DynamixelBus(port)
        for register, value in (("operating_mode", 16), ("goal_pwm", 421), ("torque_enable", 1)):
            bus.set(7, register, value)
        port.emulator.servos[2].temperature = 31
    else:
        port = servos(1, 2)
        place(port, 166, 2079)
        port.emulator.servos[0].supply, port.emulator.servos[1].temperature = 11.9, 36
        port.exchange(packets(REG_WRITE, STORE))
    assert port.exchange(packets(request)) == packets(*replies)


def test_the_misprinted_examples_fail_their_crc():
    restore = "01 08 00 20 02 43 54 52 4C 92 F5"
    fast_bulk_read = "FE 12 00 9A 03 84 00 04 00 07 7C 00 02 00 04 92 00 01 00 20 F2"
    found = PacketDecoder().feed(packets(restore, fast_bulk_read))
    assert [type(event).__name__ for event in found] == ["CrcMismatch"] * 2


def test_driver_stuffs_and_unstuffs():
    bus = bus_hearing(EMPTY)
    bus.set(1, "goal_position", -131073)
    assert bus.port.sent == [packets(STUFFED_WRITE)]
    assert bus_hearing(STUFFED_POSITION).get(1, "present_position") == -131073
    assert bus_hearing(STUFFED_MOTION).read(1, 126, 6).data == word(-1, 2) + word(-3)


def test_emulator_stuffs_and_unstuffs():
    port = servos(1)
    bus = DynamixelBus(port)
    bus.set(1, "operating_mode", 4)
    assert port.exchange(packets(STUFFED_WRITE)) == packets(EMPTY)
    assert bus.get(1, "goal_position") == -131073
    place(port, -131073)
    assert port.exchange(packets(READ_POSITION)) == packets(STUFFED_POSITION)
    for register, value in (("operating_mode", 0), ("goal_current", -1), ("torque_enable", 1)):
        bus.set(1, register, value)
    port.rotors[0].speed = -3 * 0.0239808
    port.wait(0.002)
    bus.read(1, 126, 6)
    assert port.exchange(port.sent[-1]) == packets(STUFFED_MOTION)


def test_driver_understands_signs_errors_and_alerts():
    assert bus_hearing(MINUS_FIVE).get(1, "present_position") == -5
    with pytest.raises(Refused, match="error 7.*read-only"):
        bus_hearing(ACCESS_ERROR).get(1, "present_position")
    status = bus_hearing(ALERT).read(1, 132, 4)
    assert (status.data, status.alert) == (word(166), True)


def test_emulator_sends_signs_errors_and_alerts():
    port = servos(1)
    place(port, -5)
    assert port.exchange(packets(READ_POSITION)) == packets(MINUS_FIVE)
    DynamixelBus(port).set(1, "torque_enable", 1)
    assert port.exchange(packets("01 06 00 03 0B 00 01 47 63")) == packets(ACCESS_ERROR)
    place(port, 166 - 4096)
    port.emulator.servos[0].overheat()
    assert port.exchange(packets(READ_POSITION)) == packets(ALERT)
