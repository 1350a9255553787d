"""An arm as force feedback sees it: a tip that three joints move."""

from pathlib import Path

import numpy as np

import cosim
from cosim import InputError, Vector, kernel
from cosim.compiler.formula import formula
from cosim_agents.mechanics.kinematics import Kinematics
from cosim_agents.mechanics.tree import Tree
from cosim_agents.mechanics.vectors import (
    MAT3,
    VEC3,
    Mat3,
    Vec3,
    cross,
    dot,
    get,
    get_matrix,
    put,
    put_matrix,
)

TOUCH = "shipped:robots/touch.urdf"


class Linkage(cosim.Component):
    """The position of a frame, and its Jacobian with respect to the first three joints."""

    def __init__(self, tree: Tree, frame: str | None, key: str) -> None:
        if len(tree.names) < 3:
            raise InputError(f"a force needs three joints, but there are only {', '.join(tree.names)}.", key)
        self.kinematics = Kinematics(tree)
        self.frame = self.kinematics.frame(frame)
        # The last question and its answer. A pose is often asked for again, by the next caller or step.
        self.placed = np.full(len(tree.names), np.nan)
        self.tip, self.jacobian = np.zeros(1, VEC3), np.zeros(1, MAT3)

    @kernel(fast=True)
    def locate(self, q: Vector) -> tuple[Vec3, Mat3]:
        moved = False
        for i in range(len(self.placed)):
            moved |= self.placed[i] != q[i]
            self.placed[i] = q[i]
        if moved:
            self.kinematics.place(q)
            put(self.tip[0], self.kinematics.position(self.frame))
            put_matrix(self.jacobian[0], (self.column(0), self.column(1), self.column(2)))
        return get(self.tip[0]), get_matrix(self.jacobian[0])

    @kernel(fast=True, inline=True)
    def column(self, joint: int) -> Vec3:
        return self.kinematics.jacobian_column(self.frame, joint)[0]


def master_linkage(urdf: Path, key: str) -> Linkage:
    """A master pushes through its first three joints. Any others only turn the stylus, and are left at 0."""
    try:
        tree = Tree(urdf, Tree(urdf).names[:3])
    except InputError as error:
        raise InputError(error.problem, key) from None
    if any(joint.kind == "prismatic" for joint in tree.joints):
        raise InputError("a master's first three joints must turn, not slide.", key)
    return Linkage(tree, None, key)


@formula
def cofactors(m: Mat3) -> tuple[Mat3, float]:
    """C and det m, where C = det m * m^-T. Unlike the inverse, C is finite at a singular pose."""
    x, y, z = m
    first = cross(y, z)
    return (first, cross(z, x), cross(x, y)), dot(x, first)
