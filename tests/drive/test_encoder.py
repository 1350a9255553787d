import numpy as np
import pytest

import cosim


def measure(unit="rad", **parameters):
    scenario = cosim.Scenario(duration=1, period="1 ms").add("true", "sine", frequency=1, phase=1, unit=unit)
    result = cosim.simulate(scenario.add("encoder", "encoder", inputs={"u": "true.y"}, **parameters))
    return (result[name].values[:, 0] for name in ("true.y", "encoder.y", "encoder.dy"))


@pytest.mark.parametrize(
    ("parameters", "count"),
    [
        ({"counts": 100, "reduction": 5}, 2 * np.pi / 500),
        ({"counts": 3600, "unit": "deg"}, 0.1),
        ({"resolution": "5 mm", "unit": "m"}, 0.005),
    ],
)
def test_it_gives_the_nearest_whole_count_and_its_difference(parameters, count):
    true, measured, speed = measure(**parameters)
    np.testing.assert_allclose(measured / count, np.round(true / count), atol=1e-9)
    np.testing.assert_allclose(speed, np.diff(measured, prepend=measured[0]) / 0.001)


def test_infinitely_many_counts_do_not_round():
    true, measured, _ = measure(counts=np.inf)
    np.testing.assert_array_equal(measured, true)


@pytest.mark.parametrize("parameters", [{}, {"counts": 8, "resolution": 1}, {"counts": 8, "unit": "m"}])
def test_the_size_of_a_count_must_be_clear(parameters):
    with pytest.raises(cosim.InputError, match="encoder.counts: .*resolution"):
        measure(**parameters)
