import numpy as np
import pytest
from scipy.signal import lfilter

import cosim

DT = 0.002


def servo(inputs, **parameters):
    scenario = cosim.Scenario(duration=1, period=DT).add("pid", "pid", inputs=inputs, **parameters)
    for name, unit in {"x": "rad", "r": "rad", "v": "rad/s", "dr": "rad/s", "f": "N*m"}.items():
        scenario.add(name, "noise", unit=unit)
    result = cosim.simulate(scenario.add("flip", "step", time=0.5, initial=1, final=-1))
    return {name.removesuffix(".y"): result[name].values[:, 0] for name in result}


def test_the_law_with_a_measured_speed_and_feed_forward():
    wires = {"measured": "x.y", "target": "r.y", "speed": "v.y", "target_speed": "dr.y", "feedforward": "f.y"}
    s = servo(wires, kp="3 N*m/rad", ki="5 N*m/(rad*s)", kd="700 mN*m*s/rad")
    error = s["r"] - s["x"]
    expected = 3 * error + lfilter([0, 5 * DT], [1, -1], error) + 0.7 * (s["dr"] - s["v"]) + s["f"]
    np.testing.assert_allclose(s["pid"], expected, atol=1e-12)


@pytest.mark.parametrize("lag", [0, 0.01])
def test_the_difference_is_of_the_measurement_and_starts_without_a_kick(lag):
    s = servo({"measured": "x.y", "target": "r.y"}, kp=0, kd=2, filter_time=lag)
    np.testing.assert_allclose(
        s["pid"], -2 * lfilter([1, -1], [lag + DT, -lag], s["x"] - s["x"][0]), atol=1e-9
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_integral_does_not_wind_up_at_a_limit(sign):
    y = sign * servo({"measured": 0, "target": "flip.y"}, kp=sign, ki=sign * 100, limit=2)["pid"]
    assert (y[10:250] == 2).all()
    assert y[250] <= 100 * DT
    assert y[-1] == -2


def test_the_limits_may_differ():
    y = servo({"measured": "x.y", "target": 0}, kp=100, limit="24 V", lower_limit=0, output_unit="V")["pid"]
    assert (y.min(), y.max()) == (0, 24)
    with pytest.raises(cosim.InputError, match="pid.limit"):
        servo({"measured": "x.y", "target": 0}, kp=1, limit=-1)
