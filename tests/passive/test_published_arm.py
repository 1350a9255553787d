from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import cosim
from cosim_agents.passive.operational_space import OperationalSpace

MODEL = {"urdf": "shipped:robots/passive-elbow.urdf", "passive": ["elbow"], "armature": [0.24, 0]}


def at_radius(radius, angle=0.0, branch=1):
    elbow = 2 * np.arccos(radius / 0.6) * branch
    return [angle - elbow / 2, elbow]


def controller(coordinate, q, dq=(0, 0)):
    """It has stepped once, asked for a unit acceleration."""
    agent = cosim.build(OperationalSpace, **MODEL, coordinates=[coordinate], kv=0, kp=0, ki=0, limit=100)
    agent.q, agent.dq, agent.target_acceleration = q, dq, 1.0
    agent.step(0.0, 1e-3)
    return agent


@pytest.mark.parametrize("name", ["step-x", "step-y", "ramp-x", "ramp-y", "switch", "point-to-point"])
def test_every_row_of_the_reference(name):
    file = "ptp" if name == "point-to-point" else name.replace("-", "_")
    rows = np.loadtxt(
        Path(__file__).parents[1] / "reference" / f"passive_{file}.csv", delimiter=",", skiprows=1
    )
    result, at = cosim.simulate(f"passive-{name}"), np.rint(rows[:, 0] * 1000).astype(int)
    state = np.hstack([result[f"link.{port}"].values[at, :2] for port in ("q", "tip")])
    assert np.abs(state - rows[:, [1, 2, 5, 6]]).max() < 1e-6
    assert np.abs(result["controller.tau"].values[at[:-1], 0] - rows[:-1, 7]).max() < 1e-5
    assert result.status == "ok" and not result.warnings


@pytest.mark.parametrize(("coordinate", "torque"), [("x", 6.716620), ("y", 4.099476), ("r", 3.969608)])
def test_the_spot_check(coordinate, torque):
    assert controller(coordinate, [0.3, 1.2], [1, -2]).tau[0] == pytest.approx(torque, abs=1e-6)


def test_the_authority_is_that_of_the_closed_form():
    for shoulder, elbow in np.random.default_rng(0).uniform(-3, 3, (10, 2)):
        beta = shoulder + elbow + np.arctan2(2 * np.sin(elbow), np.cos(elbow))
        found = [controller(coordinate, [shoulder, elbow]).authority[0] for coordinate in "xy"]
        assert found == pytest.approx(np.abs([np.sin(beta), np.cos(beta)]))


@pytest.mark.parametrize("q", [[0, 0], at_radius(0.4, np.radians(38.611))])
def test_on_a_singular_locus_the_torque_is_bounded(q):
    agent = controller("x", q)
    assert agent.authority[0] < 1e-4 and abs(agent.tau[0]) <= 100


def test_the_other_branch_meets_a_locus_and_the_run_says_so():
    overrides = {"agents.link.q0": at_radius(0.4, branch=-1), "duration": 3, "agents.controller.limit": 40}
    result = cosim.simulate("passive-step-y", set=overrides)
    assert result.metrics["peak_torque"] == 40
    assert "near a singular locus" in result.warnings[0] and "limit of 40 N*m" in result.warnings[1]


@pytest.mark.parametrize(("axis", "target", "published"), [(0, 0.45, 0.08e-3), (1, 0.05, 0.14e-3)])
def test_final_errors_with_a_wrong_model_and_encoders(axis, target, published):
    overrides = {"agents.controller.coordinates": ["xy"[axis]], "agents.target.value": target, "expect": None}
    tip = cosim.simulate("passive-imperfect", set=overrides)["link.tip"].values
    assert np.abs(tip[-200:, axis] - target).max() < published


def test_after_a_moving_start_the_error_follows_the_pid_equation():
    result = cosim.simulate("passive-moving-start")
    assert not result["link.dq"].values[:301, 1].any() and result["link.dq"].values[301:, 1].all()
    error = (result["target.y"].values[:, 0] - result["link.tip"].values[:-1, 1])[300:]
    start = [0, error[0], (4 * error[1] - 3 * error[0] - error[2]) / 2e-3]
    loop = np.array([[0, 1, 0], [0, 0, 1], [-1000, -300, -30]])
    expected = [(expm(loop * t) @ start)[1] for t in np.arange(0, 1.7, 0.05)]
    assert np.abs(error[::50] - expected).max() < 0.02 * np.abs(error).max()
    assert result.status == "ok"


def test_switching_holds_from_starts_near_the_path():
    for offset in np.random.default_rng(0).uniform(-0.01, 0.01, 5):
        overrides = {"agents.link.q0": at_radius(0.4, -1.2 + offset), "expect": None}
        result = cosim.simulate("passive-switch", set=overrides)
        assert result.metrics["peak_torque"] <= 5.6 and result.metrics["least_authority"] >= 0.5
        assert result.metrics["switch_time"] == pytest.approx(1.42, abs=0.1)


def test_a_target_out_of_reach_stops_the_run():
    with pytest.raises(cosim.RunError, match="t = 0 s.*0.7 m from the shoulder, and the arm reaches 0.6 m"):
        cosim.simulate("passive-step-x", set={"agents.target.value": 0.7})


def test_processes_do_not_change_the_result(tmp_path):
    name = "passive-point-to-point"
    assert cosim.run_sync(name, out=tmp_path / "run").digest == cosim.simulate(name).digest
