"""The equation of motion of a tree: M(q) ddq + bias(q, dq) + damping dq = tau."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cosim import InputError, Vector, kernel
from cosim_agents.mechanics.kinematics import Kinematics, turning
from cosim_agents.mechanics.tree import Tree
from cosim_agents.mechanics.vectors import (
    MAT3,
    VEC3,
    ZERO,
    Record,
    Vec3,
    add,
    as_tuples,
    cross,
    dot,
    get,
    get_matrix,
    product,
    put,
    put_matrix,
    scale,
    subtract,
    times,
    transpose,
)

# Mass, first moment and inertia, about the origin of a body.
_MATTER = np.dtype([("mass", np.float64), ("moment", VEC3), ("inertia", MAT3)], align=True)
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
        own = zip(*tree.inertias(masses), strict=True)
        # In each body's own axes.
        self.bodies = np.array([(m, tuple(h), as_tuples(inertia)) for m, h, inertia in own], _MATTER)
        # Each body with all that it carries.
        self.branches, self.loads = np.zeros(size, _MATTER), np.zeros(size + 1, _LOAD)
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

    @kernel(fast=True)
    def newton_euler(self, dq: Vector, ddq: Vector, tau: Vector) -> None:
        """After `move(dq, ddq)`: the joint torques `tau` that give that motion."""
        gravity = self.gravity[0], self.gravity[1], self.gravity[2]
        for k in range(self.size + 1):
            put(self.loads[k]["force"], ZERO)
            put(self.loads[k]["torque"], ZERO)
        for k in range(self.size - 1, -1, -1):
            i = self.order[k]
            body, pose, motion, load = self.bodies[i], self.poses[i], self.motions[i], self.loads[i]
            axes, inertia = get_matrix(pose["axes"]), get_matrix(body["inertia"])
            felt, moment = subtract(get(motion["acceleration"]), gravity), times(axes, get(body["moment"]))
            force = add(get(load["force"]), add(scale(felt, body["mass"]), turning(motion, moment)))
            # Euler's equation, in the axes where the inertia is constant.
            inwards = transpose(axes)
            spin, spin_rate = times(inwards, get(motion["spin"])), times(inwards, get(motion["spin_rate"]))
            euler = add(times(inertia, spin_rate), cross(spin, times(inertia, spin)))
            torque = add(get(load["torque"]), add(times(axes, euler), cross(moment, felt)))
            borne = dot(axes[2], force if self.slides[i] else torque)
            tau[i] = borne + self.armature[i] * ddq[i] + self.damping[i] * dq[i]
            parent = self.loads[self.parent[i]]
            torque = add(torque, cross(get(pose["from_parent"]), force))
            put(parent["force"], add(get(parent["force"]), force))
            put(parent["torque"], add(get(parent["torque"]), torque))

    @kernel(fast=True)
    def weigh(self) -> None:
        """After `place`: fill `mass_matrix`, by the composite rigid body method."""
        matrix = self.mass_matrix
        for k in range(self.size):
            i = self.order[k]  # The detour keeps LLVM from vectorising this loop, which halves its speed.
            body, branch, axes = self.bodies[i], self.branches[i], get_matrix(self.poses[i]["axes"])
            branch["mass"] = body["mass"]
            put(branch["moment"], times(axes, get(body["moment"])))
            x, y, z = product(product(axes, get_matrix(body["inertia"])), transpose(axes))
            put_matrix(branch["inertia"], (x, (x[1], y[1], y[2]), (x[2], y[2], z[2])))
        for k in range(self.size - 1, -1, -1):
            i = j = self.order[k]
            branch, pose = self.branches[i], self.poses[i]
            axis, moment = get(pose["axes"]["z"]), get(branch["moment"])
            # What it takes to give the whole branch unit acceleration along this joint.
            if self.slides[i]:
                force, torque = scale(axis, branch["mass"]), cross(moment, axis)
            else:
                force, torque = cross(axis, moment), times(get_matrix(branch["inertia"]), axis)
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
    xy, xz, yz = -r[0] * g[1] - r[1] * g[0], -r[0] * g[2] - r[2] * g[0], -r[1] * g[2] - r[2] * g[1]
    old, new = get_matrix(whole["inertia"]), get_matrix(part["inertia"])
    put(whole["inertia"]["x"], add(old[0], add(new[0], (yy + zz, xy, xz))))
    put(whole["inertia"]["y"], add(old[1], add(new[1], (xy, xx + zz, yz))))
    put(whole["inertia"]["z"], add(old[2], add(new[2], (xz, yz, xx + yy))))
