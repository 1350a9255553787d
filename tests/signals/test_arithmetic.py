import numpy as np
import pytest

import cosim


def block(kind, inputs, **parameters):
    scenario = cosim.Scenario(duration="1 ms", period="1 ms").add("block", kind, inputs=inputs, **parameters)
    scenario.add("a", "constant", value=[1, -2], unit="m").add("b", "constant", value=[10, 20], unit="cm")
    return cosim.simulate(scenario)["block.y"]


@pytest.mark.parametrize(
    ("kind", "inputs", "parameters", "value", "unit"),
    [
        ("gain", {"u": "a.y"}, {"gain": [2, 3], "offset": "50 cm"}, [2.5, -5.5], "m"),
        ("gain", {"u": "b.y"}, {"gain": "100 N/m", "output_unit": "N"}, [10, 20], "N"),
        ("sum", {"u": "a.y", "v": "b.y"}, {}, [1.1, -1.8], "m"),
        ("sum", {"u": "b.y", "v": "a.y", "w": 5}, {"weights": [1, -1, 2]}, [-80, 230], "cm"),
        ("saturation", {"u": "a.y"}, {"lower": -1, "upper": "500 mm"}, [0.5, -1], "m"),
        ("saturation", {"u": "a.y"}, {"lower": 0}, [1, 0], "m"),
    ],
)
def test_a_block_takes_size_and_unit_from_its_wiring_and_answers_at_once(
    kind, inputs, parameters, value, unit
):
    y = block(kind, inputs, **parameters)
    np.testing.assert_allclose(y.values, [value])
    assert y.units == (unit, unit)


@pytest.mark.parametrize(
    ("kind", "inputs", "parameters", "message"),
    [
        ("gain", {"u": "a.y"}, {"gain": [1, 2, 3]}, "gain: has 3 values but needs 2"),
        ("sum", {"u": "a.y", "v": "b.y"}, {"weights": [1, 1, 1]}, "weights: has 3 values for 2 terms"),
        ("sum", {"u": "a.y", "v": "b.y[0]"}, {}, "inputs.v: block.v has size 2"),
        ("saturation", {"u": "a.y"}, {"lower": 1, "upper": 0}, "upper: .* Swap"),
    ],
)
def test_bad_parameters_are_refused_by_key(kind, inputs, parameters, message):
    with pytest.raises(cosim.InputError, match=message):
        block(kind, inputs, **parameters)
