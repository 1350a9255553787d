import math

import numpy as np
import pytest
from scipy import stats

import cosim
from cosim.studies import evaluation
from cosim.tables import read_table

X, ANGLE = "agents.bowl.x", "agents.bowl.angle"


def column(result, name):
    return [row[name] for row in result.rows]


def test_a_grid_and_a_list_give_one_table(study):
    path = study({"x": {"min": 0, "max": "60 cm", "points": 3}, "angle": {"values": ["-90 deg", 0]}})
    result = cosim.sweep(path, out="out", workers=0, set={"sweep.minimize": "height"})
    table = read_table(result.folder / "table.csv")
    x, angle = np.repeat([0, 0.3, 0.6], 2), np.tile([-math.pi / 2, 0], 3)
    assert table.column(X, "mm") == pytest.approx(1000 * x)
    assert table.column(ANGLE, "rad") == pytest.approx(angle)
    assert table.column("height") == pytest.approx(1 + (x - 0.3) ** 2 + (angle + 0.5) ** 2)
    assert (result.best, result.cost, result.evaluations) == ({X: 0.3, ANGLE: 0}, 1.25, 6)
    best = cosim.simulate(result.folder / "best.toml")
    assert (best.status, best.metrics["height"]) == ("ok", 1.25)


def test_lists_can_be_zipped_and_grids_logarithmic_or_whole(study):
    parameters = {
        "x": {"min": 0.01, "max": 1, "points": 3, "scale": "log"},
        "count": {"min": 1, "max": 5, "points": 3},
        "lengths[1]": {"values": ["1 cm", 0, 0]},
        "trouble": {"values": ["", "", ""]},
    }
    result = cosim.sweep(study(parameters, sweep={"combine": "zip", "metrics": "same"}), workers=0)
    assert [list(row.values()) for row in result.rows] == [
        [0.01, 1, 0.01, "", 1.0, ""],
        [0.1, 3, 0, "", 1.0, ""],
        [1.0, 5, 0, "", 1.0, ""],
    ]


def test_draws_follow_their_laws_and_each_sample_has_its_own_noise(study):
    parameters = {
        "x": {"min": 1, "max": 3},
        "angle": {"mean": "90 deg", "std": "10 deg", "min": "80 deg"},
        "count": {"min": 0, "max": 2},
    }
    path = study(parameters, sweep={"samples": 300}, set={"agents.bowl.noise": 0.5})
    result = cosim.sweep(path, workers=0)
    x, angle, count, height = (np.array(column(result, k)) for k in (X, ANGLE, "agents.bowl.count", "height"))
    assert stats.kstest(x, stats.uniform(1, 2).cdf).pvalue > 0.01
    assert stats.kstest(np.degrees(angle), stats.truncnorm(-1, np.inf, 90, 10).cdf).pvalue > 0.01
    assert stats.chisquare(np.bincount(count)).pvalue > 0.01
    noise = height - (1 + (x - 0.3) ** 2 + (angle + 0.5) ** 2 + count**2)
    assert stats.kstest(noise, stats.norm(0, 0.5).cdf).pvalue > 0.01
    assert result.summary["statistics"]["height"]["mean"] == pytest.approx(height.mean())

    assert cosim.sweep(path, workers=0, set={"sweep.samples": 5}).rows == result.rows[:5]
    assert column(cosim.sweep(path, workers=0, set={"sweep.samples": 5, "seed": 1}), X) != list(x[:5])
    row = {key: value for key, value in result.rows[7].items() if key.startswith(("agents", "seed"))}
    alone = cosim.simulate(path.with_name("bowl.toml"), set={**row, "agents.bowl.noise": 0.5})
    assert alone.metrics["height"] == height[7]


def test_the_plan_is_made_once_however_many_numbers_are_tried(study, monkeypatch):
    checks, check = [], evaluation.check_document
    monkeypatch.setattr(evaluation, "check_document", lambda *a, **k: checks.append(1) or check(*a, **k))
    counts = []
    for points in (2, 40):
        cosim.sweep(study({"x": {"min": 0, "max": 1, "points": points}}), workers=0)
        counts.append(len(checks) - sum(counts))
    assert counts[0] == counts[1]


class Tally(cosim.Agent):
    """Keeps its count in an array that is not declared as state."""

    y = cosim.Output()

    def setup(self):
        self.count = np.zeros(1)

    @cosim.kernel
    def step(self, t, dt):
        self.count[0] += 1
        self.y[0] += self.count[0]


def test_no_run_leaves_a_trace_in_the_next():
    scenario = cosim.Scenario(duration=3, period=1).add("a", Tally).add("b", "constant", value=0)
    scenario.metric("rest", "final", "a.y", minus="b.y")
    result = cosim.sweep({"scenario": scenario, "parameters": {"agents.b.value": [0, 1, 2]}}, workers=0)
    assert column(result, "rest") == [6, 5, 4]


def test_keys_that_change_the_plan_can_be_swept():
    scenario = cosim.Scenario(duration=1, period=0.1).add("a", "constant", value=2)
    scenario.metric("span", "time", where=[{"signal": "a.y", "min": 0}])
    parameters = {"duration": [1, "1500 ms"], "period": ["5 Hz", 0.5], "agents.a.size": [1, 3]}
    result = cosim.sweep({"scenario": scenario, "parameters": parameters}, workers=0)
    assert column(result, "span") == [1, 1, 1, 1, 1.6, 1.6, 1.5, 1.5]


@pytest.mark.parametrize(("trouble", "said"), [("nan", "bowl.height is NaN"), ("raise", "too far")])
def test_a_failed_run_is_a_row_and_the_study_goes_on(study, trouble, said):
    path = study({"x": [0.3, -0.7]}, set={"agents": {"bowl": {"trouble": trouble}}})
    result = cosim.sweep(path, workers=0)
    assert column(result, "height") == [None, 2.25]
    assert said in result.rows[0]["error"]
    assert (result.status, result.summary["failures"]) == ("ok", 1)
    assert "1 of 2 evaluations failed" in result.warnings[0]
    with pytest.raises(cosim.RunError, match=said):
        cosim.sweep(path, workers=0, set={"agents.bowl.beyond": -1})
