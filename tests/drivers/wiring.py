"""Ports for tests: wired straight to an emulator, in simulated time, so that a time-out costs nothing."""

import math

from cosim_drivers.dynamixel.emulated_servo import EmulatedServo
from cosim_drivers.dynamixel.emulator import DynamixelEmulator
from cosim_drivers.emulation.line import SerialEmulator

#: A time-out for real terminals, which no load on the machine should reach.
PATIENT = 30.0
DT = 1e-3


class Rotor:
    """An inertia with a constant outside torque."""

    def __init__(self, motor, inertia=0.02, angle=0.0):
        self.motor, self.inertia, self.angle, self.speed = motor, inertia, angle, 0.0
        self.load = self.torque = 0.0
        self.locked = False

    def step(self, now):
        self.torque = self.motor.step(now, DT, self.angle, self.speed)
        if not self.locked:
            self.speed += (self.torque + self.load) / self.inertia * DT
            self.angle += self.speed * DT


class DirectPort:
    """`sent` lists the writes. `tamper` rewrites what the driver hears; `fragment` cuts it into pieces."""

    name = "the test port"

    def __init__(self, emulator, baud=None, rotors=()):
        self.emulator, self.baud, self.rotors = emulator, baud or emulator.baud, list(rotors)
        self.sent, self.closed = [], False
        self.tamper, self.fragment = lambda data: data, 4096
        self._steps, self._heard = 0, b""

    def now(self):
        return self._steps * DT

    def wait(self, seconds):
        for _ in range(round(seconds / DT)):
            self._steps += 1
            for rotor in self.rotors:
                rotor.step(self.now())

    def write(self, data):
        self.sent.append(data)
        self.emulator.receive(data, self.now(), self.baud)

    def read(self, timeout):
        deadline = self.now() + timeout
        while True:
            if data := self.emulator.transmit(self.now(), self.baud):
                self._heard += self.tamper(data)
            if self._heard or self.now() >= deadline:
                data, self._heard = self._heard[: self.fragment], self._heard[self.fragment :]
                return data
            self.wait(DT)

    def close(self):
        self.closed = True

    def exchange(self, request, wait=0.03):
        self.write(request)
        self.wait(wait)
        return self.read(0)


class Scripted(SerialEmulator):
    """Answers each write with the next of `replies`."""

    baud = 1_000_000

    def __init__(self, *replies):
        super().__init__(None, 0)
        self._replies = list(replies)

    def receive(self, data, now, baud=None):
        if self._replies:
            self._send(self._replies.pop(0), now, self.baud)


def chain(*servos, seed=0):
    """A port to servos, each given as an ID or whole, and each on a rotor of its own."""
    servos = [EmulatedServo(servo, baud=1_000_000) if isinstance(servo, int) else servo for servo in servos]
    return DirectPort(DynamixelEmulator(servos, seed=seed), rotors=map(Rotor, servos))


def place(port, *pulses):
    """Lock each shaft at a position."""
    for rotor, pulse in zip(port.rotors, pulses, strict=True):
        rotor.angle, rotor.locked = pulse * math.tau / 4096, True
    port.wait(DT)
