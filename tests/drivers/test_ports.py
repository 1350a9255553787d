import os
import select

import pytest

from cosim_drivers.dynamixel.bus import DynamixelBus
from cosim_drivers.dynamixel.emulated_servo import EmulatedServo
from cosim_drivers.dynamixel.emulator import DynamixelEmulator
from cosim_drivers.dynamixel.protocol import Instruction, Packet, Status
from cosim_drivers.emulation.clock import ManualClock
from cosim_drivers.emulation.server import EmulatorServer
from cosim_drivers.emulation.terminal import PseudoTerminal
from cosim_drivers.errors import PortBusy, PortError, PortLost, PortMissing
from cosim_drivers.port import SerialPort
from drivers.wiring import PATIENT

PING = Packet(1, Instruction.PING).encode()
PONG = Status(1, b"\x06\x04\x35").encode()


def servo(baud=57600):
    return DynamixelEmulator([EmulatedServo(baud=baud)])


@pytest.fixture
def server():
    with EmulatorServer(ManualClock()) as server:
        yield server


def test_a_missing_port(tmp_path):
    with pytest.raises(PortMissing, match="ttyUSB9 does not exist. Plug"):
        SerialPort(str(tmp_path / "ttyUSB9"), 57600)


def test_a_file_that_is_no_port(tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(PortError, match="cannot be opened as a serial port"):
        SerialPort(str(tmp_path / "notes"), 57600)


def test_a_busy_port(server):
    path = server.serve(servo())
    with DynamixelBus(path), pytest.raises(PortBusy, match="in use by another program"):
        DynamixelBus(path)
    with DynamixelBus(path, timeout=PATIENT) as bus:
        assert bus.ping(1).model_number == 1030


def test_an_unplugged_port(server):
    with DynamixelBus(server.serve(servo())) as bus:
        server.close()
        with pytest.raises(PortLost, match="unplugged"):
            bus.ping(1)
        with pytest.raises(PortLost, match="unplugged"):
            bus.action()


@pytest.mark.parametrize(
    ("device", "client", "reply"),
    [(57600, 115200, b""), (57600, 58000, PONG), (4_500_000, 4_500_000, PONG), (4_500_000, 250_000, b"")],
)
def test_the_server_knows_the_clients_baud_rate(server, device, client, reply):
    with DynamixelBus(server.serve(servo(device)), client) as bus:
        bus.port.write(PING)
        server.poll()
        assert bus.port.read(PATIENT if reply else 0) == reply


def test_a_late_reply_waits_for_the_manual_clock(server):
    emulator = servo()
    emulator.faults.late = 1.0
    with DynamixelBus(server.serve(emulator)) as bus:
        bus.port.write(PING)
        server.advance(0.049)
        assert bus.port.read(0) == b""
        server.advance(0.002)
        assert bus.port.read(PATIENT) == PONG


def test_a_link_replaces_a_stale_one_and_goes_with_its_server(server, tmp_path):
    link = tmp_path / "servos"
    link.symlink_to("/dev/pts/999999")
    assert server.serve(servo(), link) == str(link)
    with pytest.raises(PortBusy, match="already exists"):
        server.serve(servo(), link)
    with DynamixelBus(str(link), timeout=PATIENT) as bus:
        assert bus.ping(1).model_number == 1030
    server.close()
    assert not link.is_symlink()


def test_a_link_never_replaces_a_file(server, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(PortBusy):
        server.serve(servo(), tmp_path / "notes")
    with pytest.raises(PortError, match="writable folder"):
        server.serve(servo(), tmp_path / "absent" / "servos")
    assert (tmp_path / "notes").read_text() == "mine"


def test_an_existing_serial_port_is_served_at_the_devices_rate(server):
    cable = PseudoTerminal()
    server.serve_serial(servo(), cable.name)
    os.write(cable.fileno(), PING + Packet(1, Instruction.WRITE, b"\x08\0\3").encode())
    select.select([cable], [], [], PATIENT)
    server.advance(0.0)
    assert (cable.read(), cable.baud) == (PONG + Status(1).encode(), 1_000_000)
    cable.close()
    with pytest.raises(PortLost):
        server.poll()


def test_wall_time_cannot_be_advanced():
    with pytest.raises(ValueError, match="ManualClock"):
        EmulatorServer().advance(1.0)
