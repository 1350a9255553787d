"""The links of a robot, moved by joint torques."""

from typing import Literal

import numpy as np

from cosim import Input, Output, Parameter, Slope, Vector, kernel
from cosim_agents.arm import soundness
from cosim_agents.mechanics.robot_agents import PartlyDrivenAgent
from cosim_agents.mechanics.vectors import quaternion

# When in the step each stage reads the torque's ramp, and its weight. A lone stage takes the ramp's mean.
_STAGES = {
    "rk4": ([0.0, 0.5, 0.5, 1.0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
    "euler": ([0.5], [1.0]),
    "semi-implicit": ([0.5], [1.0]),
}


class Link(PartlyDrivenAgent):
    """The rigid-body dynamics of a fixed-base URDF tree, with passive joints and holding brakes."""

    q0: Vector = Parameter(0.0, size="size", unit="{position_units}", doc="joint positions at time 0")
    dq0: Vector = Parameter(0.0, size="size", unit="{speed_units}", doc="joint speeds at time 0")
    integrator: Literal["rk4", "euler", "semi-implicit"] = Parameter(
        "rk4", doc="semi-implicit is the fastest, and stable under any damping"
    )
    frame: str | None = Parameter(None, doc="the link whose pose is `tip`; by default the furthest out")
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
        self.tip_frame = self.robot.frame(self.frame)

        soundness.require_finite(self.q0, "q0")
        soundness.require_finite(self.dq0, "dq0")
        self.robot.require_inertia(self.q0, "at the starting pose")
        for message in (
            *soundness.unmodelled(self.tree, self.ignore),
            *soundness.check_damping(self.robot, self.integrator, self.context.period),
        ):
            self.warn(message)

        self.stage_times, self.stage_weights = map(np.array, _STAGES[self.integrator])
        self.implicit = self.integrator == "semi-implicit"
        self.held = np.zeros(size, dtype=bool)
        self.mean_dq, self.mean_ddq = np.zeros(size), np.zeros(size)
        self.stage_q, self.stage_dq, self.stage_ddq = np.zeros(size), np.zeros(size), np.zeros(size)
        # The pose that gave the tip serves the next step too, unless the state was restored in between.
        self.placed_q = np.full(size, np.nan)

    def start(self) -> None:
        self.q[:], self.dq[:] = self.q0, self.dq0
        self.robot.place(self.q)
        self.placed_q[:] = np.nan
        self.read_tip()

    @kernel(fast=True)
    def step(self, t: float, dt: float) -> None:
        """Each stage starts from the one before. Semi-implicit moves, and is damped, at the new speed."""
        robot, lead = self.robot, dt if self.implicit else 0.0
        moved, stopping = False, False
        for i in range(self.size):
            self.held[i] = self.brake[i] > 0.5
            stopping |= self.held[i] and self.dq[i] != 0.0
            moved |= self.placed_q[i] != self.q[i]
            self.ddq[i] = self.mean_dq[i] = self.mean_ddq[i] = 0.0
        if moved:
            robot.place(self.q)
        if stopping:
            robot.weigh()
            robot.arrest(self.dq, self.held, self.stage_dq)
            for i in range(self.size):
                self.ddq[i], self.dq[i] = (self.stage_dq[i] - self.dq[i]) / dt, self.stage_dq[i]
        for stage in range(len(self.stage_times)):
            elapsed, weight = self.stage_times[stage] * dt, self.stage_weights[stage]
            for i in range(self.size):
                self.stage_q[i] = self.q[i] + elapsed * self.stage_dq[i]
                self.stage_dq[i] = self.dq[i] + elapsed * self.stage_ddq[i] if stage else self.dq[i]
            if stage:
                robot.place(self.stage_q)
            robot.move(self.stage_dq, robot.zeros)
            robot.newton_euler(self.stage_dq, robot.zeros, self.stage_ddq)
            robot.weigh()
            for i in range(self.size):
                self.stage_ddq[i] = -self.stage_ddq[i]
            for k in range(len(self.driven)):
                self.stage_ddq[self.driven[k]] += self.tau[k] + elapsed * self.tau_slope[k]
            robot.solve(self.stage_ddq, lead, self.held)
            for i in range(self.size):
                self.mean_dq[i] += weight * self.stage_dq[i]
                self.mean_ddq[i] += weight * self.stage_ddq[i]
        for i in range(self.size):
            self.q[i] += dt * (self.mean_dq[i] + lead * self.mean_ddq[i])
            self.dq[i] += dt * self.mean_ddq[i]
            self.ddq[i] += self.mean_ddq[i]
            self.placed_q[i] = self.q[i]
        robot.place(self.q)
        self.read_tip()

    @kernel(fast=True, inline=True)
    def read_tip(self) -> None:
        tip = self.tip
        tip[0], tip[1], tip[2] = self.robot.position(self.tip_frame)
        tip[3], tip[4], tip[5], tip[6] = quaternion(self.robot.rotation(self.tip_frame))
