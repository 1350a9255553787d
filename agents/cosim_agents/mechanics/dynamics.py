"""The equation of motion of a tree: M(q) ddq + bias(q, dq) + damping dq = tau."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cosim import InputError, Vector, kernel
from cosim_agents.mechanics.kinematics import Kinematics, turning
from cosim_agents.mechanics.tree import Tree
from cosim_agents.mechanics.vectors import (
    VEC3,
    Mat3,
    Record,
    Vec3,
    add,
    cross,
    dot,
    get,
    product,
    put,
    scale,
    subtract,
    times,
    transpose,
)

# Mass, first moment and inertia about a body's origin. The inertia is (xx, yy, zz) and (yz, xz, xy).
_MATTER = np.dtype(
    [("mass", np.float64), ("moment", VEC3), ("diagonal", VEC3), ("products", VEC3)], align=True
)
_LOAD = np.dtype([("force", VEC3), ("torque", VEC3)], align=True)


class Dynamics(Kinematics):
    """Each term is a pass of its own over the placed bodies, so a caller pays only for those it needs.

    M includes the `armature`, the inertia of each actuator as its joint feels it.
    """

    def __init__(
        self, tree: Tree, gravity: Vector, damping: Vector, armature: Vector, masses: Mapping[str, float]
    ) -> None:
        super().__init__(tree)
        size = self.size
        self.gravity, self.damping, self.armature = gravity, damping, armature
        mass, moment, inertia = tree.inertias(masses)
        # In each body's own axes.
        self.bodies = np.zeros(size, _MATTER)
        for i, body in enumerate(self.bodies):
            _put_matter(body, mass[i], moment[i], inertia[i])
        # In the root's axes: each body alone, and with all that it carries.
        self.turned, self.branches = np.zeros(size, _MATTER), np.zeros(size, _MATTER)
        self.loads = np.zeros(size, _LOAD)
        self.mass_matrix, self.factors = np.zeros((size, size)), np.zeros((size, size))

    def require_inertia(self, q: Vector, pose: str) -> None:
        """Weigh the robot at `q`, and refuse it if some torque would accelerate it without bound."""
        self.place(q)
        self.weigh()
        inertias, motions = np.linalg.eigh(self.mass_matrix)
        empty = inertias <= 1e-14 * inertias[-1]
        if empty.any():
            shares = (motions[:, empty] ** 2).sum(axis=1)
            names = [name for name, share in zip(self.tree.names, shares, strict=True) if share > 0.01]
            raise InputError(
                f"the mass matrix is not positive definite {pose}: a motion of {', '.join(names)} meets no "
                "inertia. Give the links beyond an <inertial> with a positive mass and inertia, give the "
                "joints an `armature`, or leave them out of `joints`.",
                "urdf",
            )

    @kernel(fast=True, inline=True)
    def turn_contents(self, body: int, axes: Mat3) -> None:
        own = self.bodies[body]
        inertia = product(product(axes, _inertia(own)), transpose(axes))
        _put_matter(self.turned[body], own["mass"], times(axes, get(own["moment"])), inertia)

    @kernel(fast=True)
    def newton_euler(self, dq: Vector, ddq: Vector, tau: Vector) -> None:
        """After `move(dq, ddq)`: the joint torques `tau` that give that motion."""
        gravity = self.gravity[0], self.gravity[1], self.gravity[2]
        # Going through `order` keeps LLVM from vectorising such loops, which would halve their speed.
        for k in range(self.size):
            i = self.order[k]
            body, motion, load = self.turned[i], self.motions[i], self.loads[i]
            inertia, moment, spin = _inertia(body), get(body["moment"]), get(motion["spin"])
            felt = subtract(get(motion["acceleration"]), gravity)
            euler = add(times(inertia, get(motion["spin_rate"])), cross(spin, times(inertia, spin)))
            put(load["force"], add(scale(felt, body["mass"]), turning(motion, moment)))
            put(load["torque"], add(euler, cross(moment, felt)))
        for k in range(self.size - 1, -1, -1):
            i = self.order[k]
            pose, force, torque = self.poses[i], get(self.loads[i]["force"]), get(self.loads[i]["torque"])
            borne = dot(get(pose["axes"]["z"]), force if self.slides[i] else torque)
            tau[i] = borne + self.armature[i] * ddq[i] + self.damping[i] * dq[i]
            if self.parent[i] != self.size:
                parent = self.loads[self.parent[i]]
                torque = add(torque, cross(get(pose["from_parent"]), force))
                put(parent["force"], add(get(parent["force"]), force))
                put(parent["torque"], add(get(parent["torque"]), torque))

    @kernel(fast=True)
    def weigh(self) -> None:
        """After `place`: fill `mass_matrix`, by the composite rigid body method."""
        matrix = self.mass_matrix
        for k in range(self.size):
            self.branches[self.order[k]] = self.turned[self.order[k]]
        for k in range(self.size - 1, -1, -1):
            i = j = self.order[k]
            branch, pose = self.branches[i], self.poses[i]
            axis, moment = get(pose["axes"]["z"]), get(branch["moment"])
            # What it takes to give the whole branch unit acceleration along this joint.
            if self.slides[i]:
                force, torque = scale(axis, branch["mass"]), cross(moment, axis)
            else:
                force, torque = cross(axis, moment), times(_inertia(branch), axis)
            if self.parent[i] != self.size:
                _merge(self.branches[self.parent[i]], branch, get(pose["from_parent"]))
            while j != self.size:
                pose = self.poses[j]
                matrix[i, j] = matrix[j, i] = dot(get(pose["axes"]["z"]), force if self.slides[j] else torque)
                torque = add(torque, cross(get(pose["from_parent"]), force))
                j = self.parent[j]
            matrix[i, i] += self.armature[i]

    @kernel(fast=True)
    def solve(self, x: Vector, lead: float, held: NDArray[np.bool_]) -> None:
        """After `weigh`: overwrite `x` with (M + lead damping)^-1 x. Joints that are `held` get zero.

        M couples a joint only to those between it and the base, so elimination from the leaves inwards
        fills in nothing.
        """
        a, parent, base = self.factors, self.parent, np.uint64(self.size)
        for k in range(self.size):
            i = j = self.order[k]
            while j != base:
                a[i, j] = self.mass_matrix[i, j]
                j = parent[j]
            a[i, i] += lead * self.damping[i]
        for k in range(self.size - 1, -1, -1):
            leaf = self.order[k]
            give, i = 0.0 if held[leaf] else 1.0 / a[leaf, leaf], parent[leaf]
            while i != base:
                ratio, j = a[leaf, i] * give, i
                while j != base:
                    a[i, j] -= ratio * a[leaf, j]
                    j = parent[j]
                x[i] -= ratio * x[leaf]
                a[leaf, i] = ratio
                i = parent[i]
            x[leaf] *= give
        for k in range(self.size):
            i = self.order[k]
            j = parent[i]
            while j != base:
                x[i] -= a[i, j] * x[j]
                j = parent[j]

    @kernel(fast=True)
    def arrest(self, dq: Vector, held: NDArray[np.bool_], after: Vector) -> None:
        """After `weigh`: the speeds once brakes have stopped the `held` joints.

        A brake's impulse acts on its own joint alone, so every other joint keeps its momentum M dq.
        """
        for i in range(self.size):
            after[i] = 0.0
            for j in range(self.size):
                after[i] += self.mass_matrix[i, j] * dq[j]
        self.solve(after, 0.0, held)


@kernel(fast=True, inline=True)
def _merge(whole: Record, part: Record, r: Vec3) -> None:
    """A part at r brings its inertia and 2 (r . g) 1 - r g' - g r', where g = moment + mass r / 2."""
    half = scale(r, 0.5 * part["mass"])
    g = add(get(part["moment"]), half)
    whole["mass"] += part["mass"]
    put(whole["moment"], add(get(whole["moment"]), add(g, half)))
    xx, yy, zz = 2.0 * r[0] * g[0], 2.0 * r[1] * g[1], 2.0 * r[2] * g[2]
    products = r[1] * g[2] + r[2] * g[1], r[0] * g[2] + r[2] * g[0], r[0] * g[1] + r[1] * g[0]
    put(
        whole["diagonal"],
        add(get(whole["diagonal"]), add(get(part["diagonal"]), (yy + zz, xx + zz, xx + yy))),
    )
    put(whole["products"], add(get(whole["products"]), subtract(get(part["products"]), products)))


@kernel(fast=True, inline=True)
def _inertia(matter: Record) -> Mat3:
    xx, yy, zz = get(matter["diagonal"])
    yz, xz, xy = get(matter["products"])
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@kernel(fast=True, inline=True)
def _put_matter(matter: Record, mass: float, moment: Vec3, inertia: Mat3) -> None:
    x, y, z = inertia
    matter["mass"] = mass
    put(matter["moment"], moment)
    put(matter["diagonal"], (x[0], y[1], z[2]))
    put(matter["products"], (y[2], x[2], x[1]))
