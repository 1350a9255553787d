"""Poses, Jacobians and accelerations of the frames of a tree."""

import math
from collections.abc import Iterable

import numpy as np

import cosim
from cosim import Vector, kernel
from cosim_agents.mechanics.tree import Mount, Tree, places
from cosim_agents.mechanics.vectors import (
    MAT3,
    VEC3,
    ZERO,
    Mat3,
    Record,
    Vec3,
    add,
    cross,
    get,
    get_matrix,
    product,
    put,
    put_matrix,
    scale,
    subtract,
    times,
)

_MOUNT = np.dtype([("body", np.uint64), ("axes", MAT3), ("offset", VEC3)], align=True)
_POSE = np.dtype([("axes", MAT3), ("origin", VEC3), ("from_parent", VEC3)], align=True)
_MOTION = np.dtype([("spin", VEC3), ("spin_rate", VEC3), ("acceleration", VEC3)], align=True)


class Kinematics(cosim.Component):
    """Call `place`, and `move` if speeds matter; then ask about any frame.

    Every vector is in the axes of the root link. What those two fill is scratch, not state: a step must
    not rely on what an earlier step left there.
    """

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.size = len(tree.joints)
        # Unsigned, so that indexing with them needs no test for negative numbers.
        self.order = np.array(tree.order, dtype=np.uint64)
        self.parent = np.array([mount.body for mount in tree.mounts], dtype=np.uint64)
        self.slides = np.array([joint.kind == "prismatic" for joint in tree.joints])
        self.mounts, self.frames = _records(tree.mounts), _records(tree.links.values())
        self.zeros = np.zeros(self.size)
        self.poses, self.motions = np.zeros(self.size + 1, _POSE), np.zeros(self.size + 1, _MOTION)
        self.poses["axes"][self.size] = _columns(np.eye(3))

    def frame(self, link: str | None, key: str = "frame") -> int:
        """The number by which kernels know a link's frame. None is the end of the longest chain."""
        name = self.tree.last_link if link is None else link
        return places([name], list(self.tree.links), "link", key)[0]

    @kernel(fast=True)
    def place(self, q: Vector) -> None:
        """Put every body where the joint positions `q` say."""
        for k in range(self.size):
            i = self.order[k]
            mount, pose, parent = self.mounts[i], self.poses[i], self.poses[self.parent[i]]
            c, s = (1.0, 0.0) if self.slides[i] else (math.cos(q[i]), math.sin(q[i]))
            carrier = get_matrix(parent["axes"])
            x, y, z = product(carrier, get_matrix(mount["axes"]))
            offset = times(carrier, get(mount["offset"]))
            if self.slides[i]:
                offset = add(offset, scale(z, q[i]))
            axes = add(scale(x, c), scale(y, s)), subtract(scale(y, c), scale(x, s)), z
            put_matrix(pose["axes"], axes)
            put(pose["from_parent"], offset)
            put(pose["origin"], add(get(parent["origin"]), offset))
            self.turn_contents(i, axes)

    @kernel(fast=True, inline=True)
    def turn_contents(self, body: int, axes: Mat3) -> None:
        """For a subclass whose bodies hold something that turns with them."""

    @kernel(fast=True)
    def move(self, dq: Vector, ddq: Vector) -> None:
        """Give the placed bodies their speeds and accelerations. Pass `zeros` as `ddq` for bias terms."""
        for k in range(self.size):
            i = self.order[k]
            pose, motion, parent = self.poses[i], self.motions[i], self.motions[self.parent[i]]
            axis, spin, spin_rate = get(pose["axes"]["z"]), get(parent["spin"]), get(parent["spin_rate"])
            acceleration = add(get(parent["acceleration"]), turning(parent, get(pose["from_parent"])))
            rate = scale(axis, dq[i])
            swept = cross(spin, rate)
            rate_change = add(scale(axis, ddq[i]), swept)
            if self.slides[i]:
                acceleration = add(acceleration, add(rate_change, swept))
            else:
                spin, spin_rate = add(spin, rate), add(spin_rate, rate_change)
            put(motion["spin"], spin)
            put(motion["spin_rate"], spin_rate)
            put(motion["acceleration"], acceleration)

    @kernel(fast=True, inline=True)
    def position(self, frame: int) -> Vec3:
        mount = self.frames[frame]
        pose = self.poses[mount["body"]]
        return add(get(pose["origin"]), times(get_matrix(pose["axes"]), get(mount["offset"])))

    @kernel(fast=True, inline=True)
    def rotation(self, frame: int) -> Mat3:
        mount = self.frames[frame]
        return product(get_matrix(self.poses[mount["body"]]["axes"]), get_matrix(mount["axes"]))

    @kernel(fast=True, inline=True)
    def jacobian_column(self, frame: int, joint: int) -> tuple[Vec3, Vec3]:
        """The frame's linear and angular velocity for unit speed of one joint."""
        body = self.frames[frame]["body"]
        while body != joint:
            if body == self.size:
                return ZERO, ZERO
            body = self.parent[body]
        pose = self.poses[body]
        axis = get(pose["axes"]["z"])
        if self.slides[body]:
            return axis, ZERO
        return cross(axis, subtract(self.position(frame), get(pose["origin"]))), axis

    @kernel(fast=True, inline=True)
    def acceleration(self, frame: int) -> tuple[Vec3, Vec3]:
        """Linear and angular: J ddq + J' dq, for what `move` was given."""
        body = self.frames[frame]["body"]
        motion, lever = self.motions[body], subtract(self.position(frame), get(self.poses[body]["origin"]))
        return add(get(motion["acceleration"]), turning(motion, lever)), get(motion["spin_rate"])


@kernel(fast=True, inline=True)
def turning(motion: Record, lever: Vec3) -> Vec3:
    """The second derivative of a vector that is fixed in a moving body."""
    spin = get(motion["spin"])
    return add(cross(get(motion["spin_rate"]), lever), cross(spin, cross(spin, lever)))


def _columns(matrix: Vector) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.T.tolist()))


def _records(mounts: Iterable[Mount]) -> np.ndarray:
    rows = [(it.body, _columns(it.pose[:3, :3]), tuple(it.pose[:3, 3])) for it in mounts]
    return np.array(rows, _MOUNT)
