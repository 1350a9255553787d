"""The shipped scenarios against the reference trajectories and tables of the model."""

from pathlib import Path

import numpy as np
import pytest

import cosim

REFERENCE = Path(__file__).parents[1] / "reference"
COLUMNS = {
    "master.angles": (slice(1, 7), 1e-3),
    "slave.q": (slice(7, 13), 1e-3),
    "feedback.force": (slice(13, 16), 0.03),
    "feedback.torque": (slice(16, 19), 1e-3),
}


def assert_matches(scenario, file, overrides=None):
    table = np.loadtxt(REFERENCE / file, delimiter=",", skiprows=1)
    result = cosim.simulate(scenario, set={"duration": round(table[-1, 0] + 0.001, 3), **(overrides or {})})
    rows = np.rint(table[:, 0] * 1000).astype(int)
    for signal, (columns, tolerance) in COLUMNS.items():
        if columns.start < table.shape[1]:
            np.testing.assert_allclose(result[signal].values[rows], table[:, columns], rtol=0, atol=tolerance)
    return result


@pytest.mark.parametrize(
    ("name", "file"), [("published", "paper"), ("proposed", "proposed"), ("wall", "wall")]
)
def test_trajectories(name, file):
    assert_matches(f"teleop-{name}", f"teleop_{file}.csv")


def test_a_jump_of_the_master_is_clamped_and_followed_without_overshoot():
    jump = {"times": [1, 1], "points": [[0, 0, 0, 0, -10, 0], [40, 90, -30, 60, -150, 90]]}
    overrides = {f"agents.script.{key}": value for key, value in jump.items()}
    q = assert_matches("teleop-proposed", "teleop_step.csv", overrides)["slave.q"]
    degrees = np.degrees(q.values)
    assert q.t[np.argmax(degrees[:, 0] >= 20)] == pytest.approx(1 + 1.745, abs=0.002)
    assert 79.9 < degrees[:, 1].max() <= 80
    assert -95 <= degrees[:, 4].min() < -94.9


def test_a_ramp_is_followed_two_seconds_late():
    result = cosim.simulate("teleop-proposed", set={"agents.script.times": [0, 60, 61, 62]})
    behind = result["master.angles"].values[20_000, 1] - result["slave.q"].values[20_000, 1]
    assert np.degrees(behind) == pytest.approx(2.0, abs=0.02)  # The ramp is 1 deg/s.


@pytest.mark.parametrize(
    ("name", "overrides", "row"),
    [
        ("published", {}, [0.56, 1.80, 2.39, 1.75, 4.78]),
        ("proposed", {}, [0, 3.30, 0, 0, 0]),
        ("proposed", {"agents.feedback.slew": "2 N/s"}, [0, 1.99, 0.33, 0.37, 0.01]),
    ],
)
def test_the_table_of_the_sweep(name, overrides, row):
    metrics = cosim.simulate(f"teleop-{name}", set=overrides).metrics
    names = ["force_at_rest", "force_at_limit", "lingering", "force_when_clear", "leak"]
    assert [metrics[name] for name in names] == pytest.approx(row, rel=0.03, abs=0.02)


@pytest.mark.parametrize(("name", "force"), [("published", 0.74), ("proposed", 3.30)])
def test_a_ramp_three_times_as_fast(name, force):
    result = cosim.simulate(f"teleop-{name}", set={"agents.script.times": [2, 4, 14, 17]})
    assert result.metrics["force_at_limit"] == pytest.approx(force, rel=0.03)


@pytest.mark.parametrize(
    ("name", "overrides", "largest", "stray", "offset"),
    [
        ("proposed", {"agents.feedback.inputs.alive": 0}, 90.0, 0.0, 0.0),
        ("published", {}, 77.5, 25.4, 8.9),
        ("proposed", {}, 75.9, 12.8, 0.0),
    ],
)
def test_the_table_with_a_hand(name, overrides, largest, stray, offset):
    result = cosim.simulate(f"teleop-{name}", set={"agents.master.handle": "hand", **overrides})
    angles, tip = np.degrees(result["master.angles"].values), result["master.tip"].values
    assert angles[:, 1].max() == pytest.approx(largest, abs=0.2)
    assert np.abs(angles[:, 2]).max() == pytest.approx(stray, abs=0.2)
    assert 1000 * np.linalg.norm(tip[1900] - tip[0]) == pytest.approx(offset, abs=0.05)


def test_with_no_force_the_tip_sinks_through_the_wall():
    result = cosim.simulate("teleop-wall", set={"agents.feedback.inputs.alive": 0})
    assert result.metrics["lowest_tip"] == pytest.approx(0.1675, abs=0.001)


def test_a_recording_plays_like_the_script_that_made_it():
    columns = [f"m{axis}" for axis in range(1, 7)]
    recorded = cosim.Scenario.load("teleop-published").set({"agents.master.inputs.intent": "recording.y"})
    recorded.add("recording", "table", file=REFERENCE / "teleop_paper.csv", columns=columns)
    assert cosim.simulate(recorded).metrics == pytest.approx(
        cosim.simulate("teleop-published").metrics, rel=2e-3
    )


def test_the_lossy_link_gives_one_result_in_any_placement_and_another_for_another_seed(tmp_path):
    short = {"duration": 2.5}
    digest = cosim.simulate("teleop-lossy", set=short).digest
    assert cosim.run_sync("teleop-lossy", set=short, out=tmp_path / "run").digest == digest
    assert cosim.simulate("teleop-lossy", set={**short, "seed": 1}).digest != digest


def test_the_separate_master_meets_the_limit_and_falls_silent(tmp_path):
    # Slipping keeps a stall of a busy machine from looking like silence.
    result = cosim.run_sync("teleop-udp", out=tmp_path / "run", set={"overrun": "slip", "period": "5 ms"})
    assert result.status == "ok"
    np.testing.assert_allclose(np.degrees(result["slave.q"].values[0]), [30, 30, 0, 0, -45, 0], atol=1e-9)
    assert 40 < np.degrees(result["slave.q"].values[-1, 1]) < 70
    assert result["master.alive"].values[[0, -1], 0].tolist() == [1, 0]
