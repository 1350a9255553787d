import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import cosim
from cosim_agents.arm.link import Link
from cosim_agents.mechanics.linear import solve
from mechanics.urdf_samples import EXAMPLES, Oracle, example, random_tree

pytestmark = pytest.mark.filterwarnings("ignore::cosim.notices.Notice")

REFUSED = {
    "ur3": "has no <link>",
    "quadrotor_base": "nothing can move",
    "iris_simple": "nothing can move",
    "icub": "not positive definite.*neck_roll, neck_yaw",
    "romeo": "not positive definite.*LFinger12",
    "romeo_laas_small": "not positive definite.*l_gripper_joint",
}


def close(ours, theirs):
    assert np.abs(np.asarray(ours) - theirs).max() <= 1e-9 * max(1.0, np.abs(theirs).max())


def compare(path, seed):
    """One compiled Euler step, short enough for any damping, shows the forward dynamics."""
    oracle, rng = Oracle(path), np.random.default_rng(seed)
    q, dq, ddq, tau = rng.uniform(-1, 1, (4, len(oracle.names)))
    link = cosim.build(Link, cosim.Context(period=1e-12), urdf=path, joints=oracle.names, integrator="euler")
    link.q, link.dq, link.tau = q, dq, tau
    cosim.compiled(link.step)(0.0, 0.0)
    close(link.ddq, oracle.acceleration(q, dq, tau))
    close(link.robot.mass_matrix, oracle.mass_matrix(q))
    link.robot.mass_matrix[:] = 0
    cosim.compiled(link.robot.weigh)()
    close(link.robot.mass_matrix, oracle.mass_matrix(q))
    position, rotation, *_ = oracle.frame(link.tree.last_link, q, dq)
    close(link.tip[:3], position)
    close(Rotation.from_quat(link.tip[3:]).as_matrix(), rotation)

    robot, needed = link.robot, np.zeros_like(q)
    name = str(rng.choice(list(link.tree.links)))
    frame = robot.frame(name)
    position, rotation, jacobian, bias = oracle.frame(name, q, dq)
    close(robot.position(frame), position)
    close(np.transpose(robot.rotation(frame)), rotation)
    close(np.transpose([np.ravel(robot.jacobian_column(frame, i)) for i in range(robot.size)]), jacobian)
    close(np.ravel(robot.acceleration(frame)), bias)
    robot.move(dq, ddq)
    robot.newton_euler(dq, ddq, needed)
    close(needed, oracle.torque(q, dq, ddq))


@pytest.mark.parametrize("seed", range(40))
def test_random_trees(tmp_path, seed):
    compare(random_tree(tmp_path / "tree.urdf", seed, size=1 + seed % 14), seed)


@pytest.mark.parametrize("path", [it for it in EXAMPLES if it.stem not in REFUSED], ids=lambda it: it.stem)
def test_example_robots(path):
    compare(path, 0)


@pytest.mark.parametrize("name", REFUSED)
def test_the_other_example_robots_are_refused_with_the_cause(name):
    with pytest.raises(cosim.InputError, match=REFUSED[name]):
        cosim.build(Link, urdf=example(name), integrator="semi-implicit")


def test_joints_in_any_order_and_locked_ones(tmp_path):
    path = random_tree(tmp_path / "tree.urdf", 3, size=12)
    oracle, rng = Oracle(path), np.random.default_rng(0)
    kept = rng.permutation(len(oracle.names))[:-2]
    q, dq = np.zeros((2, len(oracle.names)))
    q[kept], dq[kept] = rng.normal(size=(2, len(kept)))
    with pytest.warns(match="locked at 0: j"):
        link = cosim.build(Link, urdf=path, joints=[oracle.names[i] for i in kept], q0=q[kept], dq0=dq[kept])
    link.start()
    link.step(0.0, 0.0)
    mass = oracle.mass_matrix(q)[np.ix_(kept, kept)]
    close(link.ddq, np.linalg.solve(mass, -oracle.torque(q, dq, 0 * q)[kept]))


def test_solve_pivots_and_reports_a_singular_matrix():
    a, b = np.random.default_rng(1).normal(size=(5, 5)), np.arange(5.0)
    a[0, 0], x = 0.0, b.copy()
    close(solve(a.copy(), x), np.linalg.det(a))
    close(a @ x, b)
    assert solve(np.ones((2, 2)), np.ones(2)) == 0


def test_a_deep_tree(tmp_path):
    compare(random_tree(tmp_path / "tree.urdf", 0, size=150), 0)
