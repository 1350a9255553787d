import numpy as np
import pytest

import cosim


def moved(port, event, **keys):
    scenario = (
        cosim.Scenario(duration=1, period=0.001)
        .add("event", "step", time=0.2, **event)
        .add("move", "triggered-trajectory", unit="m", initial=[1, 0], final=[3, -1], move_time=0.5, **keys)
    )
    return cosim.simulate(scenario.connect("event.y", f"move.{port}") if port else scenario)


@pytest.mark.parametrize(
    ("port", "event", "keys", "begins"),
    [
        ("instant", {"unit": "s", "initial": -1, "final": 0.1996}, {"delay": 0.1}, 0.2996),
        ("level", {"unit": "N", "initial": 4, "final": 6}, {"threshold": 5}, 0.2),
        ("level", {"unit": "N", "initial": 6, "final": 4}, {"threshold": 5}, 0.0),
        ("level", {"unit": "N", "initial": 4, "final": 6}, {"threshold": 7}, 9.0),
    ],
)
def test_the_blend_begins_at_the_trigger(port, event, keys, begins):
    result = moved(port, event, **keys)
    u = np.clip((result["move.y"].t[:, None] - begins) / 0.5, 0, 1)
    blend = np.polynomial.Polynomial([0, 0, 0, 10, -15, 6])
    assert result["move.y"].values == pytest.approx([1, 0] + blend(u) * [2, -1], abs=1e-9)
    assert result["move.dy"].values == pytest.approx(blend.deriv()(u) * [2, -1] / 0.5, abs=1e-9)
    assert result["move.ddy"].values == pytest.approx(blend.deriv(2)(u) * [2, -1] / 0.25, abs=1e-9)


def test_a_move_with_no_trigger_is_refused():
    with pytest.raises(cosim.InputError, match="agents.move.inputs: nothing triggers"):
        moved(None, {})
