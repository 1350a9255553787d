"""Thinning, against a walk through every sample."""

from fractions import Fraction
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cosim.report.thinning import every_nth, thinned
from cosim.results.signal import Signal


def signal_of(values):
    return Signal("a.y", Fraction(1), (None,) * values.shape[1], None, len(values), lambda a, b: values[a:b])


@given(st.integers(1, 400), st.integers(4, 40), st.integers(1, 200), st.integers(0, 50))
def test_every_point_is_a_sample_and_each_stretch_keeps_its_extremes(count, most, chunk, start):
    values = np.random.default_rng(count).normal(size=(start + count, 3))
    with patch("cosim.report.thinning.CHUNK_VALUES", chunk):
        numbers, kept = thinned(signal_of(values), [2, 0], most, start)
    assert len(kept) <= most
    width = 1 if count <= most else -(-count // ((most - 2) // 2))
    for column, element in enumerate([2, 0]):
        at = numbers[:, column]
        assert (at[0], at[-1]) == (start, len(values) - 1) and (np.diff(at) >= 0).all()
        assert (kept[:, column] == values[at, element]).all()
        for first in range(start, len(values), width):
            stretch = values[first : first + width, element]
            assert {stretch.min(), stretch.max()} <= set(kept[:, column])


def test_a_gap_hides_no_peak_beside_it():
    values = np.zeros((1000, 1))
    values[500:503, 0] = np.nan, 7, -3
    assert {7, -3} <= set(thinned(signal_of(values), [0], 10)[1][:, 0])


def test_frames_keep_their_spacing_across_chunks():
    values = np.arange(200_000.0).reshape(-1, 2)
    assert (every_nth(signal_of(values), [1], 7) == values[::7, 1:]).all()
