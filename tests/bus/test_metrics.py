"""Metrics against NumPy on the recorded signals, and expectations."""

import numpy as np
import pytest

import cosim
from cosim.results import signal
from cosim.results.expectations import explain_miss
from sample_agents import Clock, CompiledWanderer, Relay


@pytest.fixture
def scenario():
    built = cosim.Scenario(duration=1, period="1 ms").add("a", CompiledWanderer).add("b", CompiledWanderer)
    built.add("slow", Clock, period="30 Hz", gain=1000, unit="mm")
    return built.add("both", Relay, unit="m", inputs={"u": ["a.y", "b.y"]})


def test_metrics_equal_numpy_also_across_chunks(scenario, monkeypatch):
    monkeypatch.setattr(signal, "CHUNK_VALUES", 64)
    for kind in ("peak", "max", "min", "mean", "rms"):
        scenario.metric(kind, kind, "both.y")
    high = [{"signal": "both.y[0]", "min": "500 mm"}]
    scenario.metric("length", "final", "both.y", minus=["1 m", 2], norm=True, until="0.5 s")
    scenario.metric("gap", "peak", "both.y[1]", minus="slow.y", after=0.25)
    scenario.metric("time", "time", where=high).metric("first", "first", where=high)
    scenario.metric("when_high", "mean", "both.y[1]", where=high).metric("crest", "ratio", of=["peak", "rms"])
    result = cosim.simulate(scenario)
    t, y = result["both.y"].t, result["both.y"].values
    held = np.floor(t * 30 + 1e-9) / 30
    assert result.metrics == pytest.approx(
        {
            "peak": np.abs(y).max(),
            "max": y.max(),
            "min": y.min(),
            "mean": y.mean(),
            "rms": np.sqrt((y**2).mean()),
            "length": np.linalg.norm(y[500] - [1, 2]),
            "gap": np.abs(y[:, 1] - held)[250:].max(),
            "time": (y[:, 0] >= 0.5).sum() * 0.001,
            "first": t[y[:, 0] >= 0.5][0],
            "when_high": y[y[:, 0] >= 0.5, 1].mean(),
            "crest": np.abs(y).max() / np.sqrt((y**2).mean()),
        }
    )


@pytest.mark.parametrize(
    ("bounds", "status"),
    [
        ({"max": "1 m"}, "ok"),
        ({"max": "0.9 m"}, "missed"),
        ({"min": 970}, "missed"),
        ({"near": "1 m", "within": "4 %"}, "ok"),
        ({"near": "1 m", "within": "3 cm"}, "missed"),
    ],
)
def test_expectations_decide_the_status(scenario, bounds, status):
    assert cosim.simulate(scenario.metric("end", "final", "slow.y").expect("end", **bounds)).status == status


def test_a_window_beyond_the_run_is_not_judged_but_a_condition_that_never_holds_is_missed(scenario):
    late = cosim.simulate(scenario.metric("m", "peak", "slow.y", after=5).expect("m", max=0))
    assert (late.status, late.summary["expectations"]["m"]["met"]) == ("ok", None)
    assert "metrics.m was not measured" in late.warnings[0]
    assert (
        cosim.simulate(scenario.metric("m", "first", where=[{"signal": "slow.y", "max": -1}])).status
        == "missed"
    )


def test_a_thinned_recording_keeps_every_nth_sample_and_all_that_metrics_read(scenario):
    whole = cosim.simulate(scenario.metric("peak", "peak", "b.y"))
    thin = cosim.simulate(scenario, set={"record": {"signals": ["a.*"], "every": 7}})
    assert set(thin) == {"a.y", "b.y"}
    np.testing.assert_array_equal(thin["a.y"].values, whole["a.y"].values[::7])
    np.testing.assert_array_equal(thin["a.y"].t, whole["a.y"].t[::7])
    assert thin.metrics == whole.metrics


def test_a_miss_is_traced_to_its_signal_and_time(scenario, monkeypatch):
    monkeypatch.setattr(signal, "CHUNK_VALUES", 64)
    high = [{"signal": "slow.y", "min": "0.49 m", "max": "0.61 m"}]
    scenario.metric("low", "min", "both.y").metric("rms", "rms", "slow.y", minus=100, after=0.5)
    scenario.metric("length", "final", "both.y", norm=True).metric("stay", "time", where=high)
    scenario.metric("never", "max", "both.y[1]", where=high, until=0.2).metric(
        "ratio", "ratio", of=["low", "stay"]
    )
    names = "low", "rms", "length", "stay", "never", "ratio"
    for name in names:
        scenario.expect(name, min=1e9)
    result, metrics = cosim.simulate(scenario), cosim.check(scenario).metrics
    low, rms, length, stay, never, ratio = (explain_miss(name, metrics, result) for name in names)
    y = result["both.y"].values
    row, element = np.unravel_index(y.argmin(), y.shape)
    assert low.endswith(f"at least 1e+09\n  both.y[{element}] is {y.min():.6g} m at t = {row / 1000:g} s")
    assert "slow.y - 100 from t = 0.5 s" in rms and "is 866.667 mm at t = 0.966666667 s" in rms
    assert length.endswith(f"|both.y| is {np.linalg.norm(y[-1]):.6g} m at t = 0.999 s")
    assert stay.endswith("490 <= slow.y <= 610, first at t = 0.5 s and last at t = 0.6 s")
    assert never.endswith("no sample of both.y[1] where 490 <= slow.y <= 610 from t = 0 s to t = 0.2 s")
    assert all(part.splitlines()[1] in ratio for part in (low, stay))
