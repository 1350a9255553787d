"""Robots for the tests, and Pinocchio as their oracle."""

import importlib.metadata
from pathlib import Path

import numpy as np
import pinocchio

EXAMPLES = sorted(
    Path(file.locate()).resolve()
    for file in importlib.metadata.files("example-robot-data")
    if file.suffix == ".urdf"
)


def example(name):
    return next(path for path in EXAMPLES if path.stem == name)


def words(values):
    return " ".join(repr(float(value)) for value in values)


def random_tree(path, seed, size=8):
    """Any kind of joint on any axis, with rotated inertial frames, in a shuffled file."""
    rng = np.random.default_rng(seed)

    def origin():
        return f'<origin xyz="{words(rng.uniform(-0.4, 0.4, 3))}" rpy="{words(rng.uniform(-3, 3, 3))}"/>'

    parts = ['<link name="l0"/>']
    for i in range(1, size + 1):
        root = rng.normal(size=(3, 3)) * 0.1
        inertia = root @ root.T + 0.01 * np.eye(3)
        entries = " ".join(f'i{"xyz"[a]}{"xyz"[b]}="{inertia[a, b]}"' for a in range(3) for b in range(a, 3))
        kind = rng.choice(["revolute", "continuous", "prismatic", "fixed"][: 3 if i == 1 else 4])
        axis = rng.normal(size=3) if rng.random() < 0.6 else np.eye(3)[rng.integers(3)] * rng.choice([-1, 1])
        parts += [
            f'<link name="l{i}"><inertial>{origin()}<mass value="{rng.uniform(0.2, 3)}"/>'
            f"<inertia {entries}/></inertial></link>",
            f'<joint name="j{i}" type="{kind}"><parent link="l{rng.integers(max(i - 3, 0), i)}"/>'
            f'<child link="l{i}"/>{origin()}<axis xyz="{words(axis)}"/>'
            f'<dynamics damping="{rng.uniform(0, 0.3)}"/>'
            '<limit lower="-3" upper="3" effort="9" velocity="9"/></joint>',
        ]
    path.write_text(f'<robot name="tree">{"".join(rng.permutation(parts))}</robot>')
    return path


class Oracle:
    """Pinocchio's model of a URDF, with one number for each joint, in Pinocchio's order `names`."""

    def __init__(self, path):
        self.model = pinocchio.buildModelFromUrdf(str(path))
        self.data, self.names = self.model.createData(), list(self.model.names)[1:]

    def configuration(self, q):
        return pinocchio.integrate(self.model, pinocchio.neutral(self.model), np.asarray(q, dtype=float))

    def mass_matrix(self, q):
        upper = np.triu(np.atleast_2d(pinocchio.crba(self.model, self.data, self.configuration(q))))
        return upper + np.triu(upper, 1).T

    def torque(self, q, dq, ddq):
        return pinocchio.rnea(self.model, self.data, self.configuration(q), dq, ddq) + self.model.damping * dq

    def acceleration(self, q, dq, tau):
        net = tau - self.model.damping * dq
        return pinocchio.aba(self.model, self.data, self.configuration(q), dq, net).copy()

    def frame(self, link, q, dq):
        """Position, rotation, Jacobian and bias acceleration."""
        model, data, axes = self.model, self.data, pinocchio.LOCAL_WORLD_ALIGNED
        at, index = self.configuration(q), model.getFrameId(link, pinocchio.BODY)
        jacobian = pinocchio.computeFrameJacobian(model, data, at, index, axes).reshape(6, -1)
        pinocchio.forwardKinematics(model, data, at, dq, 0 * dq)
        pose = pinocchio.updateFramePlacement(model, data, index)
        bias = pinocchio.getFrameClassicalAcceleration(model, data, index, axes).vector
        return pose.translation, pose.rotation, jacobian, bias
