"""A rig made of equations."""

import math

import numpy as np

import cosim
from cosim import Parameter, State, Vector
from cosim_agents.hils.rig import ANGLE, LOAD, SATURATED, SPEED, TORQUE, Rig
from cosim_agents.joints.joint import Joint
from cosim_agents.joints.runge_kutta import STAGES, stage_time, take_stage

# The integrated state: the shaft, then the joint's own states.
X, DX, JOINT = 0, 1, 2
# What the sensors hold: the meter's filtered torque, and the encoder's speed.
METER, ENCODER_SPEED = 0, 1


class SimulatedRig(Rig):
    """A shaft between the joint under test and a load motor, integrated by RK4 with the joint inside.

        inertia x'' + damping x' + coulomb tanh(x' / slip_speed) = joint torque + load torque

    In velocity mode the drive closes a first-order speed loop. The load motor gives no more than
    max_torque, and none that would drive it further past max_speed. With an encoder, speed is the
    difference of two counts. Homing resets neither the noise nor the drift, as on a real rig.
    """

    joint: Joint = Parameter(doc="the joint under test: a table with a type")
    coulomb: float = Parameter(0.0, unit="N*m", at_least=0, doc="the shaft's dry friction")
    slip_speed: float = Parameter(0.01, unit="rad/s", above=0, doc="over which dry friction builds up")
    max_torque: float = Parameter(math.inf, unit="N*m", above=0, doc="of the load motor")
    max_speed: float = Parameter(math.inf, unit="rad/s", above=0, doc="of the load motor")
    speed_bandwidth: float = Parameter(1000.0, unit="rad/s", above=0, doc="of the drive in velocity mode")
    encoder_counts: int = Parameter(0, at_least=0, doc="in a turn; 0 measures exactly")
    meter_noise: float = Parameter(0.0, unit="N*m", at_least=0, doc="standard deviation of a torque reading")
    meter_bandwidth: float = Parameter(math.inf, unit="Hz", above=0, doc="of the meter's first-order lag")
    drift: float = Parameter(
        0.0, unit="N*m/s", doc="growth of the meter's offset with the rig's running time"
    )
    substeps: int = Parameter(1, at_least=1, doc="RK4 steps in a period, for a stiff joint")

    state = State("order")
    sensors = State(2)
    running_time = State()
    load_torque = State()
    saturated = State()

    def setup(self) -> None:
        self.order = JOINT + self.joint.states
        self.saved_size = self.order + 3
        self.command_units, self.torque_noise = self.joint.command_units, self.meter_noise
        self.count = 2 * math.pi / self.encoder_counts if self.encoder_counts else 0.0
        self.noise = cosim.Noise(self.context.seed)
        self.stage, self.rates, self.rate_sum = np.zeros((3, self.order))
        self.ramped = np.zeros(len(self.command_units))
        substep = self.context.period / self.substeps
        # The exact response of the meter's lag to a torque that is linear over a substep.
        lags = 2 * math.pi * self.meter_bandwidth * substep
        self.meter_decay, self.meter_ramp = math.exp(-lags), -math.expm1(-lags) / lags

    @cosim.kernel(fast=True)
    def home(self, x: float, dx: float, command: Vector) -> None:
        state = self.state
        for i in range(self.order):
            state[i] = 0.0
        state[X], state[DX] = x, dx
        self.joint.begin(x, dx, state[JOINT:], command)
        self.sensors[METER] = self.joint.torque(0.0, x, dx, state[JOINT:], command, self.rates[JOINT:])
        self.sensors[ENCODER_SPEED] = dx
        self.load_torque[0] = self.saturated[0] = 0.0

    @cosim.kernel(fast=True)
    def command(
        self, t: float, dt: float, by_speed: bool, demand: float, command: Vector, slope: Vector
    ) -> None:
        state, stage, rates, rate_sum = self.state, self.stage, self.rates, self.rate_sum
        before, h = self._counted(state[X]), dt / self.substeps
        self.saturated[0] = 0.0
        for substep in range(self.substeps):
            since, first = substep * h, 0.0
            for k in range(STAGES):
                at = stage if k else state
                torque = self._torque(t, since + stage_time(k, h), at, command, slope)
                first = torque if k == 0 else first
                rates[X], rates[DX] = at[DX], self._acceleration(at[DX], torque, by_speed, demand)
                take_stage(k, h, state, rates, stage, rate_sum, state)
            last = self._torque(t, since + h, state, command, slope)
            lag = self.meter_decay * (self.sensors[METER] - first) - self.meter_ramp * (last - first)
            self.sensors[METER] = last + lag
        self.sensors[ENCODER_SPEED] = (self._counted(state[X]) - before) / dt if self.count else state[DX]
        self.running_time[0] += dt

    @cosim.kernel(fast=True, inline=True)
    def _torque(self, t: float, since: float, state: Vector, command: Vector, slope: Vector) -> float:
        for i in range(len(command)):
            self.ramped[i] = command[i] + slope[i] * since
        return self.joint.torque(
            t + since, state[X], state[DX], state[JOINT:], self.ramped, self.rates[JOINT:]
        )

    @cosim.kernel(fast=True, inline=True)
    def _acceleration(self, dx: float, torque: float, by_speed: bool, demand: float) -> float:
        friction = self.damping * dx
        if self.coulomb:
            friction += self.coulomb * math.tanh(dx / self.slip_speed)
        wanted = (
            self.inertia * self.speed_bandwidth * (demand - dx) + friction - torque if by_speed else demand
        )
        most = 0.0 if dx > self.max_speed else self.max_torque
        least = 0.0 if dx < -self.max_speed else -self.max_torque
        load = self.load_torque[0] = min(max(wanted, least), most)
        if load != wanted:
            self.saturated[0] = 1.0
        return (torque + load - friction) / self.inertia

    @cosim.kernel(fast=True, inline=True)
    def _counted(self, x: float) -> float:
        return self.count * np.floor(x / self.count + 0.5) if self.count else x

    @cosim.kernel(fast=True, inline=True)
    def measure(self, reading: Vector) -> None:
        reading[ANGLE], reading[SPEED] = self._counted(self.state[X]), self.sensors[ENCODER_SPEED]
        reading[TORQUE] = self.sensors[METER] + self.drift * self.running_time[0]
        if self.meter_noise:
            reading[TORQUE] += self.meter_noise * self.noise.normal()
        reading[LOAD], reading[SATURATED] = self.load_torque[0], self.saturated[0]

    @cosim.kernel(fast=True)
    def store(self, saved: Vector) -> None:
        for i in range(self.order):
            saved[i] = self.state[i]
        saved[-3], saved[-2], saved[-1] = (
            self.sensors[METER],
            self.sensors[ENCODER_SPEED],
            self.running_time[0],
        )

    @cosim.kernel(fast=True)
    def recall(self, saved: Vector, another_rig: bool) -> None:
        for i in range(self.order):
            self.state[i] = saved[i]
        self.sensors[METER], self.sensors[ENCODER_SPEED] = saved[-3], saved[-2]
        if another_rig:
            self.running_time[0] = saved[-1]
