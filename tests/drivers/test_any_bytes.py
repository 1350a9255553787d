"""Any bytes in any fragments: no crash, no hang, and nothing accepted with a wrong checksum."""

import math
from functools import reduce

from hypothesis import example, given, settings
from hypothesis import strategies as st

from cosim_drivers.dynamixel.emulated_servo import EmulatedServo
from cosim_drivers.dynamixel.emulator import DynamixelEmulator
from cosim_drivers.dynamixel.protocol import HEADER, Instruction, Packet, PacketDecoder, statuses_in
from cosim_drivers.emulation.bench import LOAD_MOTOR
from cosim_drivers.lines import LineSplitter
from cosim_drivers.odrive import emulated_axis
from cosim_drivers.odrive.emulator import ODriveEmulator
from cosim_drivers.odrive.protocol import CANCEL_LINE, Line, LineDecoder
from cosim_drivers.torque_meter.line_format import LineFormat

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def joined(*pieces, most=8):
    return st.lists(st.one_of(*pieces), max_size=most).map(b"".join)


def among(*choices):
    return st.sampled_from(choices)


@st.composite
def damaged(draw, wires):
    wire = draw(wires)
    at = draw(st.integers(0, len(wire) - 1))
    return wire[:at] + draw(st.binary(max_size=2)) + wire[at + draw(among(1, len(wire))) :]


cuts = st.lists(st.integers(0, 150), max_size=12)
parameters = joined(
    st.binary(max_size=3), among(HEADER, HEADER[:3], b"\xfd", b"\1", b"\0", b"\4\0", b"t\0", b"@\0")
)
packets = st.builds(Packet, among(1, 2, 254), among(*Instruction), parameters).filter(
    lambda packet: (packet.id, packet.instruction) != (254, Instruction.STATUS)
)
wires = packets.map(Packet.encode)
servo_streams = joined(st.binary(max_size=8), st.just(HEADER), wires, damaged(wires))

words = among("0", "1", "-1", "8", "0.5", "1e38", "1e99", "nan", "²", "x")
paths = among(
    *("axis0." + name for name in emulated_axis.SAVED | emulated_axis.INPUTS | emulated_axis.ERRORS)
)
commands = st.one_of(
    st.builds(
        "{} {} {}".format,
        among("c 0", "v 0", "p 0", "q 0", "t 0", "esl 0", "f", "r", "sc", "ss"),
        words,
        words,
    ),
    st.builds("w {} {}".format, paths, words),
)
lines = st.builds(Line, commands, st.booleans()).map(Line.encode)
text_streams = joined(st.binary(max_size=8), among(b"*", b";", b"\r", b"9" * 300), lines, damaged(lines))


def fed(decoder, stream, cuts=()):
    edges = [0, *sorted(cuts), None]
    return [
        item for start, end in zip(edges, edges[1:], strict=False) for item in decoder.feed(stream[start:end])
    ]


def bitwise_crc(data):
    remainder = int.from_bytes(data + b"\0\0")
    while (excess := remainder.bit_length() - 17) >= 0:
        remainder ^= 0x18005 << excess
    return remainder


def sound_frames(stream):
    """The ID and first body byte of everything in the stream that has a header and a right CRC."""
    for start in (at for at in range(len(stream) - 9) if stream.startswith(HEADER, at)):
        end = start + 7 + int.from_bytes(stream[start + 5 : start + 7], "little")
        if bitwise_crc(stream[start : end - 2]).to_bytes(2, "little") == stream[end - 2 : end]:
            yield stream[start + 4], stream[start + 7]


@quick
@given(servo_streams, cuts)
def test_packets_do_not_depend_on_fragments_and_have_a_right_crc(stream, cuts):
    found = fed(PacketDecoder(), stream, cuts)
    assert found == fed(PacketDecoder(), stream)
    sound = sound_frames(stream)
    for packet in found:
        if isinstance(packet, Packet):
            assert (packet.id, packet.instruction) in sound
            assert len(statuses_in(packet, {1: 2, 2: 4})) <= 2


@quick
@given(damaged(wires), packets, cuts)
def test_a_packet_after_a_damaged_one_is_found(noise, packet, cuts):
    assert fed(PacketDecoder(), noise + packet.encode(), cuts)[-1] == packet


@quick
@given(servo_streams)
@example(Packet(254, Instruction.FAST_SYNC_READ, b"\0\0\xff\xff\1\2").encode())
@example(Packet(254, Instruction.FAST_BULK_READ, b"\1\xff\0\4\0\2\0").encode())
def test_servos_outlive_any_bytes(stream):
    emulator = DynamixelEmulator([EmulatedServo(1), EmulatedServo(2)])
    emulator.receive(stream, 0.0)
    assert all(math.isfinite(servo.step(1.0, 1e-3, 0.1, 0.2)) for servo in emulator.servos)
    emulator.transmit(100.0)
    emulator.receive(Packet(254, Instruction.PING).encode(), 100.0)
    assert len(fed(PacketDecoder(), emulator.transmit(101.0))) == 2


@quick
@given(text_streams, cuts)
def test_lines_do_not_depend_on_fragments_and_have_a_right_checksum(stream, cuts):
    found = fed(LineDecoder(), stream, cuts)
    assert found == fed(LineDecoder(), stream)
    for text, checked in found:
        body = text.encode("latin-1")
        assert not checked or b"%s*%d" % (body, reduce(int.__xor__, body, 0)) in stream


@quick
@given(text_streams)
@example(b"w axis0.motor.config.torque_constant 0\nv 0 1\n")
@example(b"c 0 1e99\np 0 1e38 1e38 1e38\nesl 0 1e38\n")
def test_an_odrive_outlives_any_bytes(stream):
    emulator = ODriveEmulator(LOAD_MOTOR)
    emulator.receive(b"w axis0.requested_state 8\n" + stream, 0.0)
    assert math.isfinite(emulator.step(5.0, 1e-3, 0.1, 0.2))
    emulator.receive(CANCEL_LINE + b"r vbus_voltage\n", 5.0)
    assert emulator.transmit(10.0).endswith(b"24.000000\r\n")


@quick
@given(
    joined(st.binary(max_size=4), among(b"1", b"-", b".", b"e999", b"\n", b",", b"9" * 300), most=20), cuts
)
def test_a_meter_reading_is_finite_or_nothing(stream, cuts):
    found = fed(LineSplitter(b"\r\n"), stream, cuts)
    assert found == fed(LineSplitter(b"\r\n"), stream)
    assert all(math.isfinite(LineFormat().decode(line) or 0.0) for line in found)
