from pathlib import Path

import numpy as np
import pytest

import cosim


def reference(name):
    return np.loadtxt(Path(__file__).parents[1] / "reference" / f"{name}.csv", delimiter=",", skiprows=1)


def test_the_cartesian_step_matches_the_reference_in_any_placement(tmp_path):
    result, rows = cosim.run_sync("arm-emulator", out=tmp_path / "run"), reference("emulator_step")
    error = result["cartesian.goal"].values[0] - result["link.tip"].values[::50, :3]
    assert np.abs(error - rows[:, 1:4]).max() < 5e-5
    assert np.abs(result["link.q"].values[::50] - rows[:, 4:]).max() < 1e-6
    assert result.status == "ok" and 0 < result.metrics["residual"] < 3e-5 and not result.warnings
    assert len({agent["pid"] for agent in result.summary["agents"].values()}) == 3
    assert cosim.simulate("arm-emulator").digest == result.digest


def test_the_open_loop_matches_the_reference():
    result, rows = cosim.simulate("arm-open-loop"), reference("emulator_open_fresh")
    ours = np.hstack([result[name].values[::10] for name in ("link.q", "link.dq", "motor.current")])
    assert np.abs(ours - rows[:, 1:]).max() < 1e-7
    assert result.status == "ok"


def test_the_open_loop_error_is_of_first_order():
    error = cosim.simulate("arm-open-loop", set={"period": "0.1 ms"}).metrics["error"]
    assert error == pytest.approx(2.3e-4, rel=0.05)


@pytest.mark.parametrize(("counts", "residual"), [(250, 0.054e-3), (4000, 0.0043e-3), (np.inf, 0)])
def test_the_residual_follows_the_encoder(counts, residual):
    found = []
    for step in np.linspace(0.008, 0.012, 9):
        overrides = {f"agents.{name}.counts": counts for name in ("encoder", "command")}
        overrides |= {"agents.cartesian.inputs.target": [0, step, 0], "expect": None}
        result = cosim.simulate("arm-emulator", set=overrides)
        found.append(np.linalg.norm(result["cartesian.goal"].values[0] - result["link.tip"].values[-1, :3]))
    assert np.mean(found) == pytest.approx(residual, rel=0.3, abs=1e-12)
