"""The links of a robot, moved by joint torques."""

from typing import Literal

import numpy as np

from cosim import Input, Output, Parameter, Slope, Vector, kernel
from cosim_agents.arm import soundness
from cosim_agents.mechanics.robot_agents import DynamicsAgent
from cosim_agents.mechanics.tree import places
from cosim_agents.mechanics.vectors import quaternion

# Classical Runge-Kutta: when in the step each stage falls, and its weight.
_STAGE_TIMES = (0.0, 0.5, 0.5, 1.0)
_STAGE_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class Link(DynamicsAgent):
    """The rigid-body dynamics of a fixed-base URDF tree, with passive joints and holding brakes."""

    q0: Vector = Parameter(0.0, size="size", unit="{position_units}", doc="joint positions at time 0")
    dq0: Vector = Parameter(0.0, size="size", unit="{speed_units}", doc="joint speeds at time 0")
    integrator: Literal["rk4", "euler", "semi-implicit"] = Parameter(
        "rk4", doc="semi-implicit is the fastest, and stable under any damping"
    )
    frame: str | None = Parameter(None, doc="the link whose pose is `tip`; by default the furthest out")
    passive: list[str] = Parameter([], doc="joints with no actuator; `tau` leaves them out")
    ignore: list[Literal["limits", "friction", "mimic"]] = Parameter(
        [], doc="what the URDF has and this does not model, to be warned of no more"
    )

    tau = Input("driven_names", "{driven_units}", names="{driven_names}", default=0.0, doc="joint torques")
    tau_slope = Slope("tau")
    brake = Input("size", "", names="{joint_names}", default=0.0, doc="above 0.5, it holds the joint still")
    q = Output("size", "{position_units}", names="{joint_names}", doc="joint positions")
    dq = Output("size", "{speed_units}", names="{joint_names}", doc="joint speeds")
    ddq = Output(
        "size", "{acceleration_units}", names="{joint_names}", immediate=True, doc="mean over this step"
    )
    tip = Output(
        7,
        ["m", "m", "m", "", "", "", ""],
        names=["x", "y", "z", "qx", "qy", "qz", "qw"],
        doc="position and quaternion of `frame`, in the root link",
    )

    def setup(self) -> None:
        super().setup()
        size = self.size
        passive = places(self.passive, self.joint_names, "joint", "passive")
        self.driven = np.array([i for i in range(size) if i not in passive], dtype=np.int64)
        self.driven_names = [self.joint_names[i] for i in self.driven]
        self.driven_units = [self.effort_units[i] for i in self.driven]
        self.tip_frame = self.robot.frame(self.frame)
        self.runge_kutta, self.implicit = self.integrator == "rk4", self.integrator == "semi-implicit"

        soundness.require_finite(self.q0, "q0")
        soundness.require_finite(self.dq0, "dq0")
        self.robot.place(self.q0)
        self.robot.weigh()
        soundness.require_inertia(self.robot)
        for message in (
            *soundness.unmodelled(self.tree, self.ignore),
            *soundness.check_damping(self.robot, self.integrator, self.context.period),
        ):
            self.warn(message)

        self.held = np.zeros(size, dtype=bool)
        self.effort, self.mean_dq, self.mean_ddq = np.zeros(size), np.zeros(size), np.zeros(size)
        self.stage_q, self.stage_dq, self.stage_ddq = np.zeros(size), np.zeros(size), np.zeros(size)
        # The pose that gave the tip serves the next step too, unless the state was restored in between.
        self.placed_q = np.full(size, np.nan)

    def start(self) -> None:
        self.q[:], self.dq[:] = self.q0, self.dq0
        self.locate_tip()
        self.placed_q[:] = np.nan

    @kernel(fast=True)
    def step(self, t: float, dt: float) -> None:
        moved, stopping = False, False
        for i in range(self.size):
            self.held[i] = self.brake[i] > 0.5
            stopping |= self.held[i] and self.dq[i] != 0.0
            moved |= self.placed_q[i] != self.q[i]
            self.ddq[i] = 0.0
        if moved:
            self.robot.place(self.q)
        if stopping:
            self.engage_brakes(dt)
        if self.runge_kutta:
            self.runge_kutta_means(dt)
        else:
            self.euler_means(dt)
        for i in range(self.size):
            self.q[i] += dt * self.mean_dq[i]
            self.dq[i] += dt * self.mean_ddq[i]
            self.ddq[i] += self.mean_ddq[i]
            self.placed_q[i] = self.q[i]
        self.locate_tip()

    @kernel(fast=True, inline=True)
    def engage_brakes(self, dt: float) -> None:
        """The brake's impulse acts on the held joints alone, so the others keep their momentum M dq."""
        self.robot.weigh()
        for i in range(self.size):
            self.stage_dq[i] = 0.0
            for j in range(self.size):
                self.stage_dq[i] += self.robot.mass_matrix[i, j] * self.dq[j]
        self.robot.solve(self.stage_dq, 0.0, self.held)
        for i in range(self.size):
            self.ddq[i] = (self.stage_dq[i] - self.dq[i]) / dt
            self.dq[i] = self.stage_dq[i]

    @kernel(fast=True, inline=True)
    def euler_means(self, dt: float) -> None:
        """Forward Euler moves at the old speed. Semi-implicit moves, and is damped, at the new one."""
        lead = dt if self.implicit else 0.0
        self.accelerate(self.dq, 0.5 * dt, lead, self.mean_ddq)
        for i in range(self.size):
            self.mean_dq[i] = self.dq[i] + lead * self.mean_ddq[i]

    @kernel(fast=True, inline=True)
    def runge_kutta_means(self, dt: float) -> None:
        for i in range(self.size):
            self.stage_dq[i], self.mean_dq[i], self.mean_ddq[i] = self.dq[i], 0.0, 0.0
        for stage in range(4):
            elapsed, weight = _STAGE_TIMES[stage] * dt, _STAGE_WEIGHTS[stage]
            if stage:
                for i in range(self.size):
                    self.stage_q[i] = self.q[i] + elapsed * self.stage_dq[i]
                    self.stage_dq[i] = self.dq[i] + elapsed * self.stage_ddq[i]
                self.robot.place(self.stage_q)
            self.accelerate(self.stage_dq, elapsed, 0.0, self.stage_ddq)
            for i in range(self.size):
                self.mean_dq[i] += weight * self.stage_dq[i]
                self.mean_ddq[i] += weight * self.stage_ddq[i]

    @kernel(fast=True, inline=True)
    def accelerate(self, dq: Vector, elapsed: float, lead: float, ddq: Vector) -> None:
        """Of the placed robot, under the torque that the input's ramp has reached after `elapsed`."""
        for k in range(len(self.driven)):
            self.effort[self.driven[k]] = self.tau[k] + elapsed * self.tau_slope[k]
        self.robot.forward_dynamics(dq, self.effort, lead, self.held, ddq)

    @kernel(fast=True, inline=True)
    def locate_tip(self) -> None:
        tip = self.tip
        self.robot.place(self.q)
        tip[0], tip[1], tip[2] = self.robot.position(self.tip_frame)
        tip[3], tip[4], tip[5], tip[6] = quaternion(self.robot.rotation(self.tip_frame))
