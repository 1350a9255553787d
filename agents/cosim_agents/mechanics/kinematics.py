"""Poses, Jacobians and accelerations of the frames of a tree."""

import math
from collections.abc import Iterable

import numpy as np

import cosim
from cosim import Vector, kernel
from cosim_agents.mechanics.tree import Mount, Tree, places
from cosim_agents.mechanics.vectors import (
    ZERO,
    Mat3,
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


class Kinematics(cosim.Component):
    """Call `place`, and `move` if speeds matter; then ask about any frame.

    Every vector is in the axes of the root link. The arrays that those two fill are scratch, not state:
    a step must not rely on what an earlier step left there.
    """

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.size = self.base = size = len(tree.joints)
        self.order = np.array(tree.order)
        self.slides = np.array([joint.kind == "prismatic" for joint in tree.joints])
        self.parent, self.mount_axes, self.mount_offset = _tables(tree.mounts)
        self.frame_body, self.frame_axes, self.frame_offset = _tables(tree.links.values())
        self.zeros = np.zeros(size)

        self.axes = np.tile(np.eye(3), (size + 1, 1, 1))
        self.origin = np.zeros((size + 1, 3))
        self.from_parent = np.zeros((size + 1, 3))
        self.spin = np.zeros((size + 1, 3))
        self.spin_rate = np.zeros((size + 1, 3))
        self.origin_acceleration = np.zeros((size + 1, 3))

    def frame(self, link: str | None, key: str = "frame") -> int:
        """The number by which kernels know a link's frame. None is the end of the longest chain."""
        name = self.tree.last_link if link is None else link
        return places([name], list(self.tree.links), "link", key)[0]

    @kernel(fast=True)
    def place(self, q: Vector) -> None:
        """Put every body where the joint positions `q` say."""
        for i in self.order:
            parent = self.parent[i]
            carrier = get_matrix(self.axes, parent)
            x, y, z = product(carrier, get_matrix(self.mount_axes, i))
            offset = times(carrier, get(self.mount_offset, i))
            if self.slides[i]:
                offset = add(offset, scale(z, q[i]))
            else:
                c, s = math.cos(q[i]), math.sin(q[i])
                x, y = add(scale(x, c), scale(y, s)), subtract(scale(y, c), scale(x, s))
            put_matrix(self.axes, i, (x, y, z))
            put(self.from_parent, i, offset)
            put(self.origin, i, add(get(self.origin, parent), offset))

    @kernel(fast=True)
    def move(self, dq: Vector, ddq: Vector) -> None:
        """Give the placed bodies their speeds and accelerations. Pass `zeros` as `ddq` for bias terms."""
        for i in self.order:
            parent, axis = self.parent[i], self.axis(i)
            spin, spin_rate = get(self.spin, parent), get(self.spin_rate, parent)
            acceleration = self.point_acceleration(parent, get(self.from_parent, i))
            rate = scale(axis, dq[i])
            swept = cross(spin, rate)
            rate_change = add(scale(axis, ddq[i]), swept)
            if self.slides[i]:
                acceleration = add(acceleration, add(rate_change, swept))
            else:
                spin, spin_rate = add(spin, rate), add(spin_rate, rate_change)
            put(self.spin, i, spin)
            put(self.spin_rate, i, spin_rate)
            put(self.origin_acceleration, i, acceleration)

    @kernel(fast=True, inline=True)
    def position(self, frame: int) -> Vec3:
        return add(get(self.origin, self.frame_body[frame]), self.lever(frame))

    @kernel(fast=True, inline=True)
    def rotation(self, frame: int) -> Mat3:
        return product(get_matrix(self.axes, self.frame_body[frame]), get_matrix(self.frame_axes, frame))

    @kernel(fast=True, inline=True)
    def jacobian_column(self, frame: int, joint: int) -> tuple[Vec3, Vec3]:
        """The frame's linear and angular velocity for unit speed of one joint."""
        body = self.frame_body[frame]
        while body != joint:
            if body == self.base:
                return ZERO, ZERO
            body = self.parent[body]
        axis = self.axis(joint)
        if self.slides[joint]:
            return axis, ZERO
        return cross(axis, subtract(self.position(frame), get(self.origin, joint))), axis

    @kernel(fast=True, inline=True)
    def acceleration(self, frame: int) -> tuple[Vec3, Vec3]:
        """Linear and angular: J ddq + J' dq, for what `move` was given."""
        body = self.frame_body[frame]
        return self.point_acceleration(body, self.lever(frame)), get(self.spin_rate, body)

    @kernel(fast=True, inline=True)
    def axis(self, joint: int) -> Vec3:
        return get(self.axes[joint], 2)

    @kernel(fast=True, inline=True)
    def lever(self, frame: int) -> Vec3:
        """From the origin of the frame's body to the frame."""
        return times(get_matrix(self.axes, self.frame_body[frame]), get(self.frame_offset, frame))

    @kernel(fast=True, inline=True)
    def point_acceleration(self, body: int, lever: Vec3) -> Vec3:
        spin = get(self.spin, body)
        turning = add(cross(get(self.spin_rate, body), lever), cross(spin, cross(spin, lever)))
        return add(get(self.origin_acceleration, body), turning)


def _tables(mounts: Iterable[Mount]) -> tuple[np.ndarray, Vector, Vector]:
    """The body, the axes and the offset of each."""
    bodies, poses = zip(*((mount.body, mount.pose.T) for mount in mounts), strict=True)
    columns = np.array(poses)
    return np.array(bodies), columns[:, :3, :3].copy(), columns[:, 3, :3].copy()
