"""The tables that describe a serial rig's load motor, its torque meter and its homing."""

from dataclasses import fields
from typing import Literal

import cosim
from cosim import InputError, Parameter
from cosim_drivers.odrive import protocol
from cosim_drivers.odrive.driver import LoadMotorSettings, ODrive
from cosim_drivers.port import Port
from cosim_drivers.torque_meter import line_format
from cosim_drivers.torque_meter.driver import TorqueMeter
from cosim_drivers.torque_meter.emulator import TorqueMeterEmulator
from cosim_drivers.torque_meter.line_format import LineFormat


class LoadMotor(cosim.Component):
    """One axis of an ODrive, calibrated with the vendor's tools."""

    port: str | None = Parameter(None, doc="such as /dev/ttyACM0")
    baud: int = Parameter(protocol.DEFAULT_BAUD, above=0)
    axis: Literal[0, 1] = 0
    direction: Literal[1, -1] = Parameter(1, doc="-1 if it counts against the servo")
    max_torque: float = Parameter(
        4.2, unit="N*m", above=0, at_most=1e6, doc="by default the published rating"
    )
    velocity_gain: float | None = Parameter(None, unit="N*m*s/rad", at_least=0, doc="by default the drive's")
    velocity_integral_gain: float | None = Parameter(None, unit="N*m/rad", at_least=0, doc="likewise")
    regeneration_current: float | None = Parameter(
        None, unit="A", at_least=0, doc="that the supply takes back"
    )
    watchdog: float = Parameter(0.1, unit="s", above=0, doc="without a set point, until the axis disarms")
    timeout: float = Parameter(0.05, unit="s", above=0, at_most=60, doc="for a reply")

    def setup(self) -> None:
        if self.watchdog <= self.context.period:
            raise InputError("must be longer than the period, or it disarms in every step.", "watchdog")

    def open(self, port: str | Port, max_speed: float) -> ODrive:
        settings = LoadMotorSettings(
            self.max_torque,
            float(max_speed),
            self.watchdog,
            self.velocity_gain,
            self.velocity_integral_gain,
            self.regeneration_current,
        )
        return ODrive(port, settings, self.axis, self.baud, self.timeout)


class Meter(cosim.Component):
    """A torque meter whose lines are: prefix, `fields` values parted by separator, suffix, terminator."""

    port: str | None = Parameter(None, doc="such as /dev/ttyUSB1")
    baud: int = Parameter(line_format.DEFAULT_BAUD, above=0)
    framing: str = Parameter("8N1", doc="data bits, parity, stop bits")
    full_scale: float = Parameter(20.0, unit="N*m", above=0, doc="a reading this large is an overload")
    noise: float = Parameter(
        0.0, unit="N*m", at_least=0, doc="a reading's standard deviation; it is emulated"
    )
    tare: int = Parameter(20, at_least=0, doc="readings, with both motors off, whose mean is taken as zero")
    timeout: float = Parameter(0.04, unit="s", above=0, at_most=60, doc="for a reading")
    request: str = Parameter("T", doc='asks for one reading; "" for a meter that streams')
    terminator: str = "\r\n"
    prefix: str = ""
    suffix: str = ""
    separator: str = ","
    fields: int = Parameter(1, at_least=1)
    field: int = Parameter(0, at_least=0, doc="the torque's place among them, from 0")
    scale: float = Parameter(1.0, unit="N*m", doc="for a value of 1; positive when the servo pushes forward")
    decimals: int | None = Parameter(None, at_least=0, doc="a value with another number of them is damaged")

    def setup(self) -> None:
        if not self.request and not self.port:
            raise InputError(
                "is empty, but only a real meter can stream. Name a request or a port.", "request"
            )
        written = {field.name: getattr(self, field.name) for field in fields(LineFormat)}
        try:
            self._format = LineFormat(**written | {"request": self.request or None})
        except ValueError as error:
            raise InputError(f"{error}.") from None

    def open(self, port: str | Port) -> TorqueMeter:
        return TorqueMeter(port, self._format, self.baud, self.framing, 0.0, self.full_scale, self.timeout)

    def emulator(self, seed: int) -> TorqueMeterEmulator:
        return TorqueMeterEmulator(self._format, self.baud, self.full_scale, noise=self.noise, seed=seed)


class Homing(cosim.Component):
    """How the load motor takes the shaft back to its starting angle."""

    speed: float = Parameter(2.0, unit="rad/s", above=0, doc="at most")
    gain: float = Parameter(30.0, unit="1/s", above=0, doc="speed for each radian still to go")
    tolerance: float = Parameter(2e-4, unit="rad", above=0, doc="within which the shaft is at home")
    settle: float = Parameter(0.04, unit="s", above=0, doc="for which it must stay there")
    max_slip: float = Parameter(0.02, unit="rad", above=0, doc="between the two motors' encoders, at home")
    period: float = Parameter(0.02, unit="s", above=0, doc="of the loop")
    timeout: float = Parameter(10.0, unit="s", above=0, at_most=1e6, doc="after which the run fails")
