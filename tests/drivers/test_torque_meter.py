import math
import statistics

import pytest

from cosim_drivers.errors import DeviceFault, NoReply, WrongBaudRate
from cosim_drivers.torque_meter.driver import TorqueMeter
from cosim_drivers.torque_meter.emulator import TorqueMeterEmulator
from cosim_drivers.torque_meter.line_format import LineFormat
from drivers.wiring import DT, DirectPort, Scripted

STREAM = LineFormat(request=None)
THREE_FIELDS = LineFormat(
    request="RI", terminator="\r", prefix="RI", fields=3, field=1, scale=1e-3, decimals=0
)


class Twist:
    def __init__(self, emulator, torque):
        self.emulator, self.torque = emulator, torque

    def step(self, now):
        self.emulator.step(now, DT, self.torque)


def wire(torque, line_format=None, **options):
    emulator = TorqueMeterEmulator(line_format, **options)
    port = DirectPort(emulator, rotors=[Twist(emulator, torque)])
    port.wait(0.01)
    return port


@pytest.mark.parametrize(
    ("line_format", "line", "torque"),
    [
        (LineFormat(), b" -1.25", -1.25),
        (LineFormat(), b"-  1.5e1", -15.0),
        (LineFormat(suffix=" Nm"), b"+2.5 Nm", 2.5),
        (LineFormat(separator=" ", fields=2, field=1), b" 17    3.5", 3.5),
        (THREE_FIELDS, b"RI+0,-01500,+3", -1.5),
        (THREE_FIELDS, b"RI+0,-01500", None),
        (THREE_FIELDS, b"RH+0,-01500,+3", None),
        (LineFormat(decimals=3), b"1.25", None),
        *((LineFormat(), line, None) for line in (b"", b"nan", b"1e999", b"1_0", b"1.21.3", b"\xb2")),
    ],
)
def test_lines_are_parsed_strictly(line_format, line, torque):
    assert line_format.decode(line) == torque


@pytest.mark.parametrize("options", [{"field": 1}, {"scale": 0}, {"terminator": ""}, {"suffix": "N·m"}])
def test_an_impossible_format_is_refused(options):
    with pytest.raises(ValueError):
        LineFormat(**options)


@pytest.mark.parametrize("line_format", [LineFormat(), STREAM, THREE_FIELDS])
def test_tare_takes_out_the_offset(line_format):
    port = wire(0.0, line_format, offset=0.3, noise=0.01)
    meter = TorqueMeter(port, line_format)
    assert meter.tare(100) == pytest.approx(0.3, abs=0.004)
    port.rotors[0].torque = -2.0
    port.wait(0.01)
    readings = [meter.read() for _ in range(200)]
    assert statistics.fmean(readings) == pytest.approx(-2.0, abs=0.005)
    assert statistics.stdev(readings) == pytest.approx(0.01, rel=0.2)


def test_the_bandwidth_is_that_of_a_first_order_lag():
    meter = TorqueMeter(wire(1.0, bandwidth=100 / math.tau))
    assert meter.read() == pytest.approx(1 - 1 / math.e, abs=1e-4)


def test_an_overload_is_not_a_reading():
    with pytest.raises(DeviceFault, match="range of 20"):
        TorqueMeter(wire(25.0), full_scale=20.0).read()


def test_a_stream_joined_in_mid_line_and_damaged_gives_only_whole_lines():
    port = DirectPort(Scripted(b"75\r\n\xff\x001.0\r\n1.52.5\r\n3.5\r\n4."))
    port.write(b"")
    port.fragment = 1
    meter = TorqueMeter(port, STREAM)
    assert meter.read() == 3.5
    with pytest.raises(NoReply, match="silent"):
        meter.read()


def test_a_backlog_that_may_have_overflowed_is_not_read_as_new():
    port = wire(1.0, STREAM)
    meter = TorqueMeter(port, STREAM)
    port.wait(1.0)
    port.rotors[0].torque = 2.0
    assert meter.read() == pytest.approx(2.0, abs=0.01)


def test_a_missing_line_end_costs_one_retry():
    assert TorqueMeter(DirectPort(Scripted(b"12", b"34\r\n"))).read() == 34.0


def test_a_late_answer_is_not_taken_for_the_next():
    port = wire(1.0)
    port.emulator.faults.late, port.emulator.faults.delay = 1.0, 0.15
    meter = TorqueMeter(port)
    with pytest.raises(NoReply):
        meter.read()
    port.emulator.faults.late, port.rotors[0].torque = 0.0, 2.0
    port.wait(0.01)
    assert meter.read() == 2.0


def test_a_wrong_line_format_shows_what_was_sent():
    with pytest.raises(NoReply, match=r"\+1.0000.* no valid line.*line format"):
        TorqueMeter(wire(1.0), LineFormat(prefix="T=")).read()


def test_a_stream_at_the_wrong_rate_is_recognised():
    port = wire(1.0, STREAM)
    port.baud = 9600
    with pytest.raises(WrongBaudRate, match="not text at 9600 baud"):
        TorqueMeter(port, STREAM).read()
