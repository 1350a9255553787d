from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cosim
from cosim.tables import read_table

OFFSET, SLOPE, GAIN, DECAY = (f"agents.line.{name}" for name in ("offset", "slope", "gain", "decay"))
# Between the ticks, and up to the very end.
T = np.linspace(0, 1, 38)
Y = 0.2 - 3 * T + np.random.default_rng(0).normal(0, 0.01, len(T))


def record(name="y.csv", header="t,y", *columns):
    np.savetxt(Path("files") / name, np.column_stack(columns or (T, Y)), delimiter=",", header=header)


def fit(study, parameters, **settings):
    path = study(parameters, "line", identify={"file": "y.csv", "signals": {"line.y": "y"}, **settings})
    return cosim.identify(path, workers=0, out="out", force=True)


def test_a_line_gets_the_values_and_errors_of_linear_regression(study):
    record("y.csv", "time [ms],y [mm]", 1000 * (T + 7), 1000 * Y)
    result, exact = fit(study, {"offset": {}, "slope": {"start": 2}}, from_zero=True), stats.linregress(T, Y)
    assert result.best == pytest.approx({OFFSET: exact.intercept, SLOPE: exact.slope}, rel=1e-6)
    errors = {OFFSET: exact.intercept_stderr, SLOPE: exact.stderr}
    assert result.summary["standard_errors"] == pytest.approx(errors, rel=1e-4)
    assert result.summary["correlations"][OFFSET][SLOPE] == pytest.approx(-T.mean() / np.sqrt(np.mean(T**2)))
    line = exact.intercept + exact.slope * T
    assert result.cost == result.summary["residuals"][0]["rms"] == pytest.approx(np.std(Y - line))
    assert read_table(result.folder / "fit.csv").column("fitted") == pytest.approx(line, abs=1e-6)
    assert result.warnings == []


def test_parameters_that_the_data_cannot_tell_apart_are_named(study):
    record()
    result = fit(study, {"offset": {}, "slope": {"start": -1}, "gain": {"scale": "log"}, "unused": {}})
    assert "agents.line.unused has no effect" in result.warnings[0]
    assert f"cannot tell apart {SLOPE}, {GAIN}:" in result.warnings[1]
    errors = result.summary["standard_errors"]
    assert [key for key, error in errors.items() if error is not None] == [OFFSET]
    assert errors[OFFSET] == pytest.approx(stats.linregress(T, Y).intercept_stderr, rel=0.05)


def test_experiments_with_their_own_files_settings_and_units_are_fitted_together(study):
    ticks = np.linspace(0, 1, 21)
    record("y.csv", "t,y", T, 0.2 + 3 * T)
    record("z.csv", "t,y,z", ticks, 0.2 + 6 * ticks, 0.1**ticks)
    experiments = [{}, {"file": "z.csv", "set": {GAIN: 2}, "signals": {"line.y": "y", "line.z": "z"}}]
    parameters = {"offset": {}, "slope": {}, "decay": {"start": 5}}
    with pytest.raises(cosim.InputError, match="identify.noise: needs the noise of line.y, line.z"):
        fit(study, parameters, experiments=experiments)
    result = fit(study, parameters, experiments=experiments, noise={"line.y": "1 mm", "line.z": "1 deg"})
    assert result.best == pytest.approx({OFFSET: 0.2, SLOPE: 3, DECAY: 0.1}, rel=1e-6)


def test_a_fit_that_ends_at_a_bound_with_a_patterned_residual_says_so(study):
    record()
    warnings = fit(study, {"offset": {}, "slope": {"min": -1, "max": 2}}).warnings
    assert warnings[0] == f"{SLOPE} ended at its min."
    assert "a pattern, not noise" in warnings[1]


@pytest.mark.parametrize(
    ("text", "settings", "said"),
    [
        ("t,x\n0,1\n1,2\n", {}, r"y\.csv: line 1: there is no column 'y'"),
        ("s,y\n0,1\n1,2\n", {}, r"y\.csv: has no column named t or time"),
        (
            "t,y\n0,1\n500,2\n",
            {},
            r"y\.csv: column 't': runs from 0 s to 500 s, but the scenario from 0 to 1 s",
        ),
        ("t,y\n-1,1\n0.5,2\n", {}, r"y\.csv: column 't'.*from_zero"),
        ("t,y\n0,1\n0,2\n", {}, r"y\.csv: column 't': does not advance"),
        ("t,y\n0.5,1\n0.2,2\n", {}, r"y\.csv: line 3: time goes back"),
        ("t,y\n0,1\n1,oops\n", {}, r"y\.csv: line 3: column 'y': 'oops' is not a number"),
        ("t,y [N]\n0,1\n1,2\n", {}, r"y\.csv: line 1: column 'y': 'N' cannot be converted to 'm'"),
        ("t,y\n0,1\n", {}, "identify: 1 samples cannot fix 1 parameters"),
        ("t,y\n0,1\n1,2\n", {"file": "u.csv"}, "identify.file: there is no file"),
        (
            "t,y\n0,1\n1,2\n",
            {"signals": {"line.w": "y"}},
            "identify.signals.line.w: 'line.w' is not an output",
        ),
        ("t,y\n0,1\n1,2\n", {"signals": {"line.y": ["y", "t"]}}, "has size 1, but 2 columns"),
        ("t,y\n0,1\n1,2\n", {"noise": {"line.z": 1}}, "identify.noise.line.z: is not a fitted signal"),
        ("t,y\n0,1\n1,2\n", {"experiments": [{"set": {"agents.line.gian": 1}}]}, "experiments.0.set: .*gain"),
    ],
)
def test_data_that_do_not_fit_are_refused_before_any_run(study, text, settings, said):
    Path("files/y.csv").write_text(text)
    with pytest.raises(cosim.InputError, match=said):
        fit(study, {"offset": {}}, **settings)
    assert not Path("out").exists()
