"""Two runs compared within tolerances."""

from fractions import Fraction
from math import inf, nan

import numpy as np
import pytest

import cosim
from cosim.results import signal
from cosim.results.differences import differences


def run(**columns):
    def recorded(name, rows):
        values = np.array(rows, dtype=float).reshape(len(rows), -1)
        units = ("rad",) * values.shape[1]
        return cosim.Signal(name, Fraction(1, 10), units, None, len(rows), lambda a, b: values[a:b])

    return cosim.Result({f"a.{port}": recorded(f"a.{port}", rows) for port, rows in columns.items()}, {})


@pytest.mark.parametrize(
    ("ours", "theirs", "absolute", "relative", "agree"),
    [
        (1.25, 1, 0.25, 0, True),
        (1.25, 1, 0.24, 0, False),
        (1.01, 1, "1 deg", 0, True),
        (1.02, 1, "1 deg", 0, False),
        (-125, -100, 0, "25 %", True),
        (125, 100, 0, 0.21, False),
        (125, 100, 5, 0.21, True),
        (nan, 1, 1e9, 1, False),
        (1, nan, 1e9, 1, False),
        (nan, -nan, 0, 0, True),
        (inf, inf, 1, 1, True),
        (1, inf, 1, 1, False),
        (-inf, inf, 1, 1, False),
        (-0.0, 0.0, 0, 0, False),
        (-0.0, 0.0, 0, 1e-9, True),
    ],
)
def test_two_samples_agree_within_the_sum_of_both_tolerances(ours, theirs, absolute, relative, agree):
    found = differences(run(y=[3, ours]), run(y=[3, theirs]), absolute, relative=relative)
    assert [difference.t for difference in found] == ([] if agree else [0.1])


def test_tolerances_go_by_signal_and_element_and_the_worst_is_found_across_chunks(monkeypatch):
    monkeypatch.setattr(signal, "CHUNK_VALUES", 4)
    ours = run(x=[0, 1, 1, 1, 1, 1], y=[[0, 0], [9, 0], [0, 2], [0, 0], [12, 0], [0, 5]])
    theirs = run(x=[0] * 6, y=[[0, 0]] * 6)
    (found,) = differences(ours, theirs, {"a.*": 1, "a.y": [10, 1]})
    assert (found.t, found.text) == (0.2, "a.y[1] is 2.0 against 0.0")
    assert found.worst == "a.y[1] is off by 5 rad at t = 0.5 s"
    assert differences(ours, theirs, 1, signals=["*.x"]) == []


def test_a_shorter_run_agrees_only_as_far_as_it_reaches():
    short, long = run(y=[1, 2]), run(y=[1, 2, 3, 4])
    assert differences(short, long, until=Fraction(2, 10)) == []
    for until in (None, Fraction(3, 10)):
        assert differences(short, long, until=until)[0].text == "a.y has 2 samples against 4"


@pytest.mark.parametrize(
    ("tolerance", "message"),
    [
        (-1, "zero or more"),
        (nan, "not NaN"),
        ("1 m", "tolerance of a.y: 'm' cannot be converted"),
        ([1, 2], "needs 1"),
        ({"a.z": 1}, "Did you mean 'a.y'"),
    ],
)
def test_a_tolerance_that_cannot_serve_is_refused(tolerance, message):
    with pytest.raises(cosim.InputError, match=message):
        differences(run(y=[1]), run(y=[1]), tolerance)
