"""The equation of motion of a tree: M(q) ddq + bias(q, dq) + damping dq = tau."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cosim import InputError, Vector, kernel
from cosim_agents.mechanics import bodies
from cosim_agents.mechanics.kinematics import Kinematics, follow
from cosim_agents.mechanics.tree import Tree
from cosim_agents.mechanics.vectors import ZERO, put, put_matrix, records

# A joint's acceleration for unit torque, which is 0 if it is held, and the torque of the bias.
_TERMS = np.dtype([("give", np.float64), ("bias", np.float64)], align=True)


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
        # In each body's own axes, and in the root's.
        self.matter, self.turned = records(size, bodies.MATTER), records(size, bodies.MATTER)
        self.matter["mass"] = self.turned["mass"] = mass[:size]
        for i, own in enumerate(self.matter):
            put(own["moment"], moment[i])
            put_matrix(own["inertia"], inertia[i])
        # Of each body with all that it carries.
        self.loads, self.inertias = records(size, bodies.LOAD), records(size, bodies.INERTIA)
        # What `prepare` leaves for `accelerate`. A unit load gives its joint unit acceleration.
        self.unit_loads, self.terms = records(size, bodies.LOAD), records(size, _TERMS)
        # The scratch of `respond` and of `weigh`.
        self.pushes, self.responses = records(size, bodies.LOAD), records(size + 1, bodies.ACCELERATION)
        self.mass_matrix = np.zeros((size, size))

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
    def turn_contents(self, body: int) -> None:
        bodies.turn(self.turned[body], self.matter[body], self.poses[body])

    @kernel(fast=True)
    def newton_euler(self, dq: Vector, ddq: Vector, tau: Vector) -> None:
        """After `move(dq, ddq)`: the joint torques `tau` that give that motion."""
        for i in self.order:
            bodies.strain(self.loads[i], self.turned[i], self.motions[i], self.gravity)
        for i in self.inwards:
            tau[i] = self.bear(i) + self.armature[i] * ddq[i] + self.damping[i] * dq[i]

    @kernel(fast=True, inline=True)
    def bear(self, i: int) -> float:
        """Pass a body's load on to its parent, and return what its joint bears."""
        loads, pose, parent = self.loads, self.poses[i], self.parent[i]
        load = loads[i]
        if parent != self.size:
            bodies.pass_on(loads[parent], load, pose)
        return bodies.borne(load, pose, self.slides[i])

    @kernel(fast=True)
    def weigh(self) -> None:
        """After `place`: fill `mass_matrix`, by the composite rigid body method."""
        matrix, inertias, load = self.mass_matrix, self.inertias, self.pushes[0]
        for i in self.order:
            bodies.make_rigid(inertias[i], self.turned[i])
        for i in self.inwards:
            branch, pose, j = inertias[i], self.poses[i], self.parent[i]
            own = (
                bodies.slide_load(load, branch, pose)
                if self.slides[i]
                else bodies.turn_load(load, branch, pose)
            )
            matrix[i, i] = own + self.armature[i]
            if j != self.size:
                bodies.attach(inertias[j], branch, pose, load, 0.0)
            while j != self.size:
                bodies.seen_from_parent(load, pose)
                pose = self.poses[j]
                matrix[i, j] = matrix[j, i] = bodies.borne(load, pose, self.slides[j])
                j = self.parent[j]

    @kernel(fast=True)
    def articulate(self, lead: float, held: NDArray[np.bool_]) -> None:
        """After `place`: factorise M + lead damping by the articulated body method, in linear time."""
        inertias = self.inertias
        for i in self.order:
            bodies.make_rigid(inertias[i], self.turned[i])
        for i in self.inwards:
            body, pose, unit, parent = inertias[i], self.poses[i], self.unit_loads[i], self.parent[i]
            met = (
                bodies.slide_load(unit, body, pose) if self.slides[i] else bodies.turn_load(unit, body, pose)
            )
            give = 0.0 if held[i] else 1.0 / (met + (self.armature[i] + lead * self.damping[i]))
            self.terms[i]["give"] = give
            if parent != self.size:
                bodies.attach(inertias[parent], body, pose, unit, give)

    @kernel(fast=True)
    def respond(self, x: Vector) -> None:
        """After `articulate`: turn the torques `x` into accelerations. A held joint's `x` is one already."""
        pushes, responses, poses, parents = self.pushes, self.responses, self.poses, self.parent
        units, terms, slides = self.unit_loads, self.terms, self.slides
        for i in self.order:
            bodies.put_load(pushes[i], ZERO, ZERO)
        for i in self.inwards:
            push, pose, give, parent, own = pushes[i], poses[i], terms[i]["give"], parents[i], x[i]
            if give != 0.0:
                x[i] = own = give * (own - bodies.borne(push, pose, slides[i]))
            if parent != self.size:
                bodies.pass_on_moving(pushes[parent], push, pose, units[i], own)
        for i in self.order:
            body, carrier = responses[i], responses[parents[i]]
            x[i] = bodies.carry(body, carrier, poses[i], slides[i], units[i], terms[i]["give"], x[i])

    @kernel(fast=True)
    def prepare(self, dq: Vector, lead: float, held: NDArray[np.bool_]) -> "Dynamics":
        """After `place`: all of the forward dynamics that the torques have no part in. It moves at `dq`."""
        motions = self.motions
        for i in self.order:
            motion = motions[i]
            follow(motion, motions[self.parent[i]], self.poses[i], self.slides[i], dq[i], 0.0)
            bodies.strain(self.loads[i], self.turned[i], motion, self.gravity)
        for i in self.inwards:
            self.terms[i]["bias"] = self.bear(i)
        self.articulate(lead, held)
        return self

    @kernel(fast=True, inline=True)
    def accelerate(self, dq: Vector, x: Vector) -> None:
        """After `prepare`: overwrite the torques `x` with (M + lead damping)^-1 (x - bias - damping dq)."""
        for i in self.order:
            terms = self.terms[i]
            x[i] = x[i] - terms["bias"] - self.damping[i] * dq[i] if terms["give"] != 0.0 else 0.0
        self.respond(x)

    @kernel(fast=True)
    def solve(self, x: Vector, lead: float, held: NDArray[np.bool_]) -> None:
        """After `place`: overwrite `x` with (M + lead damping)^-1 x. Joints that are `held` get zero."""
        for i in self.order:
            if held[i]:
                x[i] = 0.0
        self.articulate(lead, held)
        self.respond(x)

    @kernel(fast=True)
    def arrest(self, dq: Vector, held: NDArray[np.bool_], after: Vector) -> None:
        """After `place`: the speeds once brakes have stopped the `held` joints.

        A brake's impulse acts on its own joint alone, so every other joint keeps its momentum M dq.
        """
        for i in self.order:
            after[i] = -dq[i] if held[i] else 0.0
        self.articulate(0.0, held)
        self.respond(after)
        for i in self.order:
            after[i] += dq[i]
