"""A position servo with a DC motor and a gear that has friction and play."""

import math

import cosim
from cosim import Parameter, Vector
from cosim_agents.joints.joint import Joint

ANGLE, SPEED = 0, 1


class GearedServo(Joint):
    """A geared DC servo with friction and backlash. Its command is the goal angle.

    With the motor's angle a and speed w seen from the gear's output, and k = ratio * torque_constant:

        V = clip(kp (command - a) - kd w, max_voltage)
        friction = viscous w + coulomb tanh(w / slip_speed)
        ratio^2 rotor_inertia w' = k (V - k w) / resistance - friction - torque
        torque = gear_stiffness d + gear_damping (w - x'), where d is a - x beyond half the backlash

    Teeth only push, and inside the play the torque is zero. The defaults are assumed, for a small servo.
    """

    kp: float = Parameter(60.0, unit="V/rad", at_least=0)
    kd: float = Parameter(0.5, unit="V*s/rad", at_least=0)
    max_voltage: float = Parameter(12.0, unit="V", above=0)
    resistance: float = Parameter(5.0, unit="ohm", above=0)
    torque_constant: float = Parameter(0.006, unit="N*m/A", above=0, doc="of the motor, before the gear")
    rotor_inertia: float = Parameter(2e-7, unit="kg*m**2", above=0)
    ratio: float = Parameter(210.0, above=0, doc="motor turns for each output turn")
    viscous: float = Parameter(0.02, unit="N*m*s/rad", at_least=0)
    coulomb: float = Parameter(0.05, unit="N*m", at_least=0)
    slip_speed: float = Parameter(0.02, unit="rad/s", above=0, doc="over which dry friction builds up")
    backlash: float = Parameter(0.004, unit="rad", at_least=0, doc="the whole play")
    gear_stiffness: float = Parameter(200.0, unit="N*m/rad", above=0)
    gear_damping: float = Parameter(0.5, unit="N*m*s/rad", at_least=0)

    states = 2
    command_units = ("rad",)

    @cosim.kernel(fast=True)
    def begin(self, x: float, dx: float, state: Vector, command: Vector) -> None:
        state[ANGLE], state[SPEED] = x, dx

    @cosim.kernel(fast=True, inline=True)
    def torque(self, t: float, x: float, dx: float, state: Vector, command: Vector, rates: Vector) -> float:
        angle, speed = state[ANGLE], state[SPEED]
        play = 0.5 * self.backlash
        strain = angle - x - min(max(angle - x, -play), play)
        elastic, viscous = self.gear_stiffness * strain, self.gear_damping * (speed - dx)
        if play > 0.0:
            # With the damper bounded by the spring, teeth never pull and contact brings no jump.
            viscous = min(max(viscous, -abs(elastic)), abs(elastic))
        voltage = min(
            max(self.kp * (command[0] - angle) - self.kd * speed, -self.max_voltage), self.max_voltage
        )
        constant = self.ratio * self.torque_constant
        drive = constant * (voltage - constant * speed) / self.resistance
        friction = self.viscous * speed + self.coulomb * math.tanh(speed / self.slip_speed)
        rates[ANGLE] = speed
        rates[SPEED] = (drive - friction - elastic - viscous) / (self.ratio * self.ratio * self.rotor_inertia)
        return elastic + viscous
