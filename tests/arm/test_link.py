import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cosim
from cosim_agents.arm.link import Link
from mechanics.urdf_samples import Oracle, example, random_tree

pytestmark = pytest.mark.filterwarnings("ignore::cosim.notices.Notice")


@pytest.fixture
def tree(tmp_path):
    path = random_tree(tmp_path / "tree.urdf", 5, size=6)
    return path, Oracle(path)


def started(path, oracle, **parameters):
    link = cosim.build(Link, urdf=path, joints=oracle.names, **parameters)
    link.start()
    return link


@pytest.mark.parametrize(("integrator", "order"), [("rk4", 4), ("euler", 1), ("semi-implicit", 1)])
def test_integrators_converge_on_scipy_under_a_torque_ramp(tree, integrator, order):
    path, oracle = tree
    size, end = len(oracle.names), 0.2

    def rate(t, state):
        q, dq = np.split(state, 2)
        return np.concatenate([dq, oracle.acceleration(q, dq, np.full(size, 0.3 + 2 * t))])

    exact = solve_ivp(rate, (0, end), np.full(2 * size, 0.5), "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    errors = []
    for steps in (40, 80):
        link, dt = started(path, oracle, q0=0.5, dq0=0.5, integrator=integrator), end / steps
        for k in range(steps):
            link.tau, link.tau_slope, before = 0.3 + 2 * k * dt, 2.0, link.dq.copy()
            cosim.compiled(link.step)(k * dt, dt)
        assert link.ddq == pytest.approx((link.dq - before) / dt)
        errors.append(np.abs(np.concatenate([link.q, link.dq]) - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("integrator", ["rk4", "euler"])
def test_stiff_damping_is_refused_with_the_remedy(integrator):
    with pytest.raises(cosim.InputError, match=r'^integrator: the damping of joint .* "semi-implicit"'):
        cosim.build(Link, urdf=example("xarm7"), integrator=integrator)


def test_damping_near_the_limit_is_warned_of():
    with pytest.warns(match="in another pose"):
        cosim.build(Link, urdf="shipped:robots/passive-elbow.urdf", damping=[0, 20])


def test_semi_implicit_only_loses_energy_under_stiff_damping():
    path = example("allegro_left_hand")
    oracle = Oracle(path)
    link, energies = started(path, oracle, dq0=1.0, gravity=[0, 0, 0], integrator="semi-implicit"), []
    for _ in range(5):
        energies.append(link.dq @ oracle.mass_matrix(link.q) @ link.dq)
        cosim.compiled(link.step)(0.0, 1e-3)
    assert (np.diff(energies) < 0).all()


def test_a_restored_link_repeats_its_bytes(tree):
    link = started(*tree, dq0=1.0)
    step, saved, ends = cosim.compiled(link.step), link.save(), []
    for _ in range(2):
        link.restore(saved)
        for _ in range(3):
            step(0.0, 1e-3)
        ends.append((link.q.tobytes(), link.tip.tobytes()))
    assert ends[0] == ends[1]


@pytest.mark.parametrize("integrator", ["rk4", "euler", "semi-implicit"])
@pytest.mark.parametrize("held", [[0], [2], [1, 3]])
def test_a_brake_stops_its_joint_and_the_others_keep_their_momentum(tree, integrator, held):
    path, oracle = tree
    link = started(path, oracle, q0=0.4, dq0=np.arange(1, len(oracle.names) + 1), integrator=integrator)
    free, mass = np.delete(np.arange(link.size), held), oracle.mass_matrix(link.q0)
    link.brake[held], step = 1.0, cosim.compiled(link.step)
    step(0.0, 1e-12)
    assert (mass @ link.dq)[free] == pytest.approx((mass @ link.dq0)[free], abs=1e-8)
    assert link.ddq * 1e-12 == pytest.approx(link.dq - link.dq0)
    step(0.0, 1e-12)
    assert oracle.torque(link.q, link.dq, link.ddq)[free] == pytest.approx(0, abs=1e-8)
    for _ in range(20):
        step(0.0, 1e-3)
    assert (link.q[held] == 0.4).all() and not link.dq[held].any()
    link.brake = 0.0
    step(0.0, 1e-3)
    assert link.dq[held].all()


def test_a_passive_joint_takes_no_torque(tree):
    path, oracle = tree
    link = started(path, oracle, passive=[oracle.names[1]])
    link.tau = 1.0
    link.step(0.0, 0.0)
    assert link.ddq == pytest.approx(oracle.acceleration(link.q, link.dq, np.insert(link.tau, 1, 0.0)))


def test_ports_carry_each_joints_name_and_unit():
    link = {"type": "link", "urdf": example("panda"), "integrator": "semi-implicit"}
    q = cosim.simulate({"duration": 0.002, "period": 0.001, "agents": {"link": link}})["link.q"]
    assert list(q.units) == ["rad"] * 7 + ["m"] * 2
    assert q.names[0] == "panda_joint1"
