"""The equation of motion of a tree: M(q) ddq + bias(q, dq) + damping dq = tau."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cosim import Vector, kernel
from cosim_agents.mechanics.kinematics import Kinematics
from cosim_agents.mechanics.tree import Tree
from cosim_agents.mechanics.vectors import (
    ZERO,
    Vec3,
    add,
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


class Dynamics(Kinematics):
    """Each term is a pass of its own over the placed bodies, so a caller pays only for those it needs.

    Moments and inertias are about the origin of their body. M includes the `armature`, the inertia of each
    actuator as its joint feels it.
    """

    def __init__(
        self, tree: Tree, gravity: Vector, damping: Vector, armature: Vector, masses: Mapping[str, float]
    ) -> None:
        super().__init__(tree)
        size = self.size
        self.gravity, self.damping, self.armature = gravity, damping, armature
        self.body_mass, self.body_moment, self.body_inertia = tree.inertias(masses)
        # Of a body with all that it carries.
        self.branch_mass = self.body_mass.copy()
        for i in reversed(tree.order):
            self.branch_mass[self.parent[i]] += self.branch_mass[i]

        self.branch_moment = np.zeros((size + 1, 3))
        self.branch_inertia = np.zeros((size + 1, 3, 3))
        self.force = np.zeros((size + 1, 3))
        self.torque = np.zeros((size + 1, 3))
        self.mass_matrix = np.zeros((size, size))
        self.factors = np.zeros((size, size))

    @kernel(fast=True)
    def newton_euler(self, tau: Vector) -> None:
        """After `move`: the joint torques that give the links that motion under gravity."""
        gravity = self.gravity[0], self.gravity[1], self.gravity[2]
        for i in range(self.size + 1):
            put(self.force, i, ZERO)
            put(self.torque, i, ZERO)
        for i in self.order[::-1]:
            axes, inertia = get_matrix(self.axes, i), get_matrix(self.body_inertia, i)
            spin, spin_rate = get(self.spin, i), get(self.spin_rate, i)
            felt = subtract(get(self.origin_acceleration, i), gravity)
            moment = times(axes, get(self.body_moment, i))
            turning = add(cross(spin_rate, moment), cross(spin, cross(spin, moment)))
            force = add(get(self.force, i), add(scale(felt, self.body_mass[i]), turning))
            # Euler's equation, in the axes where the inertia is constant.
            own_spin, own_rate = times(transpose(axes), spin), times(transpose(axes), spin_rate)
            euler = add(times(inertia, own_rate), cross(own_spin, times(inertia, own_spin)))
            torque = add(get(self.torque, i), add(times(axes, euler), cross(moment, felt)))
            tau[i] = self.along(i, force, torque)
            parent = self.parent[i]
            torque = add(torque, cross(get(self.from_parent, i), force))
            put(self.force, parent, add(get(self.force, parent), force))
            put(self.torque, parent, add(get(self.torque, parent), torque))

    @kernel(fast=True)
    def weigh(self) -> None:
        """After `place`: fill `mass_matrix`, by the composite rigid body method."""
        for i in range(self.size + 1):
            axes = get_matrix(self.axes, i)
            put(self.branch_moment, i, times(axes, get(self.body_moment, i)))
            turned = product(product(axes, get_matrix(self.body_inertia, i)), transpose(axes))
            put_matrix(self.branch_inertia, i, turned)
        for i in self.order[::-1]:
            axis, moment = self.axis(i), get(self.branch_moment, i)
            # What it takes to give the whole branch unit acceleration along this joint.
            if self.slides[i]:
                force, torque = scale(axis, self.branch_mass[i]), cross(moment, axis)
            else:
                force, torque = cross(axis, moment), times(get_matrix(self.branch_inertia, i), axis)
            j = i
            while j != self.base:
                self.mass_matrix[i, j] = self.mass_matrix[j, i] = self.along(j, force, torque)
                torque = add(torque, cross(get(self.from_parent, j), force))
                j = self.parent[j]
            self.mass_matrix[i, i] += self.armature[i]
            self.add_to_parent(i)

    @kernel(fast=True)
    def solve(self, x: Vector, lead: float, held: NDArray[np.bool_]) -> None:
        """After `weigh`: overwrite `x` with (M + lead damping)^-1 x. Joints that are `held` get zero.

        M couples a joint only to those between it and the base, so elimination from the leaves inwards
        fills in nothing.
        """
        a, parent, base = self.factors, self.parent, self.base
        for i in range(self.size):
            a[i, i] = self.mass_matrix[i, i] + lead * self.damping[i]
            j = parent[i]
            while j != base:
                a[i, j] = self.mass_matrix[i, j]
                j = parent[j]
        for k in self.order[::-1]:
            give = 0.0 if held[k] else 1.0 / a[k, k]
            i = parent[k]
            while i != base:
                ratio, j = a[k, i] * give, i
                while j != base:
                    a[i, j] -= ratio * a[k, j]
                    j = parent[j]
                x[i] -= ratio * x[k]
                a[k, i] = ratio
                i = parent[i]
            x[k] *= give
        for k in self.order:
            i = parent[k]
            while i != base:
                x[k] -= a[k, i] * x[i]
                i = parent[i]

    @kernel(fast=True)
    def inverse_dynamics(self, dq: Vector, ddq: Vector, tau: Vector) -> None:
        """After `place`: the torques `tau` that give `ddq`."""
        self.move(dq, ddq)
        self.newton_euler(tau)
        for i in range(self.size):
            tau[i] += self.armature[i] * ddq[i] + self.damping[i] * dq[i]

    @kernel(fast=True)
    def forward_dynamics(
        self, dq: Vector, tau: Vector, lead: float, held: NDArray[np.bool_], ddq: Vector
    ) -> None:
        """After `place`: the `ddq` that `tau` gives. Damping acts on the speed `lead` seconds ahead."""
        self.inverse_dynamics(dq, self.zeros, ddq)
        self.weigh()
        for i in range(self.size):
            ddq[i] = tau[i] - ddq[i]
        self.solve(ddq, lead, held)

    @kernel(fast=True, inline=True)
    def along(self, joint: int, force: Vec3, torque: Vec3) -> float:
        """The part of a load that the joint's actuator bears."""
        return dot(self.axis(joint), force if self.slides[joint] else torque)

    @kernel(fast=True, inline=True)
    def add_to_parent(self, i: int) -> None:
        """About the parent's origin the inertia gains 2 (r . g) 1 - r g' - g r'; g = moment + mass r / 2."""
        parent, r, moment = self.parent[i], get(self.from_parent, i), get(self.branch_moment, i)
        half = scale(r, 0.5 * self.branch_mass[i])
        g = add(moment, half)
        put(self.branch_moment, parent, add(get(self.branch_moment, parent), add(g, half)))
        own, total = self.branch_inertia[i], self.branch_inertia[parent]
        for k in range(3):
            put(total, k, add(get(total, k), subtract(get(own, k), add(scale(r, g[k]), scale(g, r[k])))))
            total[k, k] += 2.0 * dot(r, g)
