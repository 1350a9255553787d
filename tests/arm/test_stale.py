import os
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim_agents.arm.link import Link
from mechanics.urdf_samples import Oracle, random_tree

pytestmark = pytest.mark.filterwarnings("ignore::cosim.notices.Notice")

STALE = {"agents.link.stale": True}
THREADED = {**STALE, "agents.link.threads": 2}


@pytest.fixture
def tree(tmp_path):
    return random_tree(tmp_path / "tree.urdf", 5, size=12)


def started(path, **parameters):
    link = cosim.build(Link, urdf=path, stale=True, dq0=1.0, **{"integrator": "semi-implicit", **parameters})
    link.start()
    return link


def second_threads():
    return [thread for thread in threading.enumerate() if thread.name == "link dynamics"]


def test_the_open_loop_matches_the_reference():
    result = cosim.simulate("arm-open-loop", set=STALE)
    rows = np.loadtxt(
        Path(__file__).parents[1] / "reference/emulator_open_stale.csv", delimiter=",", skiprows=1
    )
    ours = np.hstack([result[name].values[::10] for name in ("link.q", "link.dq", "motor.current")])
    assert np.abs(ours - rows[:, 1:]).max() < 1e-7


@pytest.mark.parametrize(
    ("period", "difference"),
    [
        ("1 ms", [1.157e-5, -3.981e-5, -1.004e-5]),
        ("0.1 ms", [1.283e-6, -3.946e-6, -1.035e-6]),
        ("0.01 ms", [1.296e-7, -3.943e-7, -1.038e-7]),
    ],
)
def test_the_difference_from_fresh_dynamics_is_of_first_order(period, difference):
    fresh, stale = (
        cosim.simulate("arm-open-loop", set={"period": period, **more})["link.q"].values[-1]
        for more in ({}, STALE)
    )
    assert stale - fresh == pytest.approx(difference, rel=0.02)


@pytest.mark.parametrize("integrator", ["euler", "semi-implicit"])
def test_mass_and_bias_are_a_step_old_but_torque_damping_and_brakes_are_not(tree, integrator):
    oracle, rng, dt = Oracle(tree), np.random.default_rng(0), 1e-3
    link, damping = started(tree, joints=oracle.names, integrator=integrator), oracle.model.damping
    step, lead = link.step, dt if integrator == "semi-implicit" else 0.0
    old_q, old_dq = link.q.copy(), link.dq.copy()
    for k in range(12):
        link.tau, link.brake[2] = rng.normal(size=link.size), 4 <= k < 8
        q, dq, free = link.q.copy(), np.zeros(link.size), np.ix_(link.brake == 0)[0]
        mass, block = oracle.mass_matrix(q), np.ix_(free, free)
        dq[free] = np.linalg.solve(mass[block], (mass @ link.dq)[free])
        net = link.tau - oracle.torque(old_q, old_dq, 0 * q) + damping * (old_dq - dq)
        wanted = dq.copy()
        wanted[free] += dt * np.linalg.solve(
            (oracle.mass_matrix(old_q) + np.diag(lead * damping))[block], net[free]
        )
        step(0.0, dt)
        assert link.dq == pytest.approx(wanted, abs=1e-11)
        assert link.tip[:3] == pytest.approx(oracle.frame(link.tree.last_link, link.q, dq)[0], abs=1e-12)
        old_q, old_dq = q, dq


@pytest.mark.parametrize("rest", [0.0, 0.03])
def test_two_threads_give_the_bytes_of_one_through_brakes_and_restores(tree, rest):
    """With a rest between steps the thread has done every one; without, it is a matter of chance."""
    paths = []
    for threads in (1, 2):
        with closing(started(tree, threads=threads)) as link:
            step, path = link.step, []
            for k in range(14):
                if k == 3:
                    saved = link.save()
                if k == 10:
                    link.restore(saved)
                link.brake[1] = 6 <= k < 8
                step(0.0, 1e-3)
                path.append(np.concatenate([link.q, link.dq, link.ddq, link.tip]).tobytes())
                time.sleep(rest * (threads - 1))
        assert path[10:13] == path[3:6]
        paths.append(path)
    assert paths[0] == paths[1]


def test_the_thread_does_the_work_and_ends_with_the_link(tree):
    with closing(started(tree, threads=2)) as link:
        link.start()
        assert len(second_threads()) == 1
        while link.model.used[0] < 3:
            link.step(0.0, 1e-4)
            time.sleep(0.005)
    assert not second_threads()


@pytest.mark.parametrize("cores", [1, None])
def test_a_long_run_has_the_same_digest_on_any_cores(cores):
    long, allowed = {"duration": "50 s", "expect": None}, os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        threaded = cosim.simulate("arm-open-loop", set=long | THREADED)
    finally:
        os.sched_setaffinity(0, allowed)
    assert threaded.digest == cosim.simulate("arm-open-loop", set=long | STALE).digest
    assert not second_threads()


def test_a_state_restores_into_a_new_link(tree):
    with closing(started(tree, threads=2)) as first, closing(started(tree, threads=2)) as second:
        for _ in range(3):
            first.step(0.0, 1e-3)
        second.restore(first.save())
        first.step(0.0, 1e-3)
        second.step(0.0, 1e-3)
    assert first.dq.tobytes() == second.dq.tobytes()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"threads": 2, "integrator": "euler"}, "^threads: .* Set stale = true"),
        ({"stale": True}, '^stale: rk4 .* "semi-implicit"'),
        ({"stale": True, "integrator": "euler", "threads": 3}, "^threads: .*2"),
        ({"threads": 0}, "^threads: .*1"),
    ],
)
def test_combinations_that_make_no_sense_are_refused(tree, parameters, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.build(Link, urdf=tree, **parameters)


def test_rewinds_of_a_rig_leave_the_digest_as_it_is():
    short = {"agents.link.integrator": "semi-implicit", "duration": 0.1, "expect": None}
    straight = cosim.simulate("hils-sine", set=short | STALE)
    for method in ("snapshot", "replay"):
        rewound = cosim.simulate("hils-sine", set=short | THREADED | {"schedule.method": method})
        assert rewound.digest == straight.digest
