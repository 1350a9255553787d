"""Named functions of an arm's pose, with their derivatives."""

import math

import numpy as np

import cosim
from cosim import Vector, kernel
from cosim_agents.mechanics.kinematics import Kinematics
from cosim_agents.mechanics.tree import places
from cosim_agents.mechanics.vectors import get

# The rows of the tables. The joints follow these.
CARTESIAN = ("x", "y", "z", "r")
RADIUS = 3
FIRST_JOINT = 4


class Coordinates(cosim.Component):
    """A frame's x, y and z, its distance r from the vertical through the shoulder, and each joint.

    After `measure`, coordinate c has c'' = gradient[c] . ddq + drift[c]. The shoulder is the first joint on
    the way from the base to the frame.
    """

    def __init__(self, robot: Kinematics, frame: int) -> None:
        self.frame, self.names = frame, [*CARTESIAN, *robot.tree.names]
        self.value, self.rate, self.drift = (np.zeros(len(self.names)) for _ in range(3))
        self.gradient = np.vstack([np.zeros((FIRST_JOINT, robot.size)), np.eye(robot.size)])

        # No pose takes the frame further from the shoulder than the sum of the distances between them.
        mount, self.reach, self.shoulder = robot.frames[frame], 0.0, np.zeros(3)
        while (body := int(mount["body"])) != robot.size:
            joint = robot.tree.joints[body]
            self.reach += math.hypot(*get(mount["offset"]))
            self.reach += max(-joint.lower, joint.upper) if joint.kind == "prismatic" else 0.0
            mount = robot.mounts[body]
        self.shoulder[:] = get(mount["offset"])

    def rows(self, names: list[str], key: str) -> np.ndarray:
        return np.array(places(names, self.names, "coordinate", key), dtype=np.int64)

    @kernel(fast=True)
    def measure(self, robot: Kinematics, q: Vector, dq: Vector) -> None:
        """`robot` is placed at `q` and moves at `dq`, with no joint accelerating."""
        value, rate, drift, gradient = self.value, self.rate, self.drift, self.gradient
        value[0], value[1], value[2] = robot.position(self.frame)
        drift[0], drift[1], drift[2] = robot.acceleration(self.frame)[0]
        x, y = value[0] - self.shoulder[0], value[1] - self.shoulder[1]
        value[RADIUS] = math.sqrt(x * x + y * y)
        per_radius = 1.0 / value[RADIUS] if value[RADIUS] else 0.0
        x, y = x * per_radius, y * per_radius
        rate[0] = rate[1] = rate[2] = 0.0
        for i in robot.order:
            row = FIRST_JOINT + np.int64(i)
            value[row], rate[row] = q[i], dq[i]
            column = robot.jacobian_column(self.frame, i)[0]
            for axis in range(3):
                gradient[axis, i] = column[axis]
                rate[axis] += column[axis] * dq[i]
            gradient[RADIUS, i] = x * column[0] + y * column[1]
        rate[RADIUS], across = x * rate[0] + y * rate[1], x * rate[1] - y * rate[0]
        drift[RADIUS] = x * drift[0] + y * drift[1] + across * across * per_radius
