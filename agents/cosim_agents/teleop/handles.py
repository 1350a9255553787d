"""What moves a haptic master."""

import math
from typing import TYPE_CHECKING, ClassVar

import cosim
from cosim import InputError, Parameter, State, Vector, kernel
from cosim.compiler.mark import is_kernel
from cosim_agents.mechanics.vectors import dot, subtract, times, transpose
from cosim_agents.teleop.linkage import Linkage, cofactors


class Handle(cosim.Component):
    """The side of a haptic master that is held: a model of an operator, or the driver of a device."""

    group = "cosim.handles"

    # True for a device. It needs no `intent`, the run follows the wall clock, and it cannot be rewound.
    is_real: ClassVar[bool] = False

    if TYPE_CHECKING:

        def exchange(self, arm: Linkage, intent: Vector, force: Vector, angles: Vector, dt: float) -> None:
            """Put `force` on the hand, and update `angles`. It may be a kernel."""

    def open(self) -> None:
        """Called before the first exchange."""

    def release(self) -> None:
        """Take the force off. It is called however the run ends."""

    def can_compile(self) -> bool:
        return is_kernel(getattr(type(self), "exchange", None)) and super().can_compile()


class Scripted(Handle):
    """The master is exactly where `intent` says, whatever the force."""

    @kernel(fast=True)
    def exchange(self, arm: Linkage, intent: Vector, force: Vector, angles: Vector, dt: float) -> None:
        for i in range(len(angles)):
            angles[i] = intent[i]


class Hand(Handle):
    """A mass, spring and damper that pulls the tip towards the intended pose. The wrist follows exactly."""

    mass: float = Parameter(0.2, unit="kg", above=0, doc="of the hand and the stylus")
    stiffness: float = Parameter(60.0, unit="N/m", at_least=0, doc="of the pull towards the intended tip")
    damping: float = Parameter(5.0, unit="N*s/m", at_least=0, doc="on the tip's velocity")
    speed_limit: float = Parameter(
        50.0, unit="rad/s", above=0, doc="of the three joints together, which matters near a singular pose"
    )

    velocity = State(3)
    stretch = State(3)
    begun = State()

    def setup(self) -> None:
        dt = self.context.period
        if (self.stiffness * dt + 2 * self.damping) * dt >= 4 * self.mass:
            problem = f"is too small for this stiffness and damping at {dt:g} s: the steps would diverge."
            raise InputError(f"{problem} Shorten the period.", "mass")

    @kernel(fast=True)
    def exchange(self, arm: Linkage, intent: Vector, force: Vector, angles: Vector, dt: float) -> None:
        """mass V' = force + stiffness stretch - damping V and angles' = J^-1 V, over the period just past."""
        for i in range(3 if self.begun[0] else 0, len(angles)):
            angles[i] = intent[i]
        if self.begun[0]:
            velocity = self.velocity
            for i in range(3):
                pull = force[i] + self.stiffness * self.stretch[i] - self.damping * velocity[i]
                velocity[i] += dt * pull / self.mass
            cofactor, determinant = cofactors(arm.locate(angles)[1])
            turn = times(transpose(cofactor), (velocity[0], velocity[1], velocity[2]))
            divisor = max(abs(determinant), math.sqrt(dot(turn, turn)) / self.speed_limit)
            if divisor > 0.0:
                for i in range(3):
                    angles[i] += dt * turn[i] / math.copysign(divisor, determinant)
        self.begun[0] = 1.0
        stretch = self.stretch
        stretch[0], stretch[1], stretch[2] = subtract(arm.locate(intent)[0], arm.locate(angles)[0])
