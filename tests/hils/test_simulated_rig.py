"""The simulated rig on its own, against closed forms."""

import numpy as np
import pytest

import cosim
from cosim_agents.hils.rig import ANGLE, LOAD, SATURATED, SPEED, TORQUE
from cosim_agents.hils.simulated_rig import SimulatedRig

ZERO = np.zeros(1)


def readings(steps, demand=0.0, by_speed=False, command=0.0, rig=None, **keys):
    rig = rig or cosim.build(SimulatedRig, joint="torque-source", **keys)
    rig.home(0.0, 0.0, ZERO)
    rows = np.zeros((steps, 5))
    for step, row in enumerate(rows):
        rig.command(step * 0.001, 0.001, by_speed, demand, np.array([command]), ZERO)
        rig.measure(row)
    return rows


def test_the_shaft_has_inertia_and_both_kinds_of_friction():
    speed = readings(300, 1.5, command=0.5, inertia=0.2, damping=2, substeps=2)[:, SPEED]
    np.testing.assert_allclose(speed, 1 - np.exp(-10 * np.arange(1, 301) * 0.001), rtol=1e-9)
    assert readings(500, 2, inertia=0.02, damping=2, coulomb=0.5, slip_speed=0.1)[-1, SPEED] == pytest.approx(
        0.75
    )


@pytest.mark.parametrize("by_speed", [False, True])
def test_the_load_motor_keeps_to_its_torque_and_speed_limits(by_speed):
    rows = readings(300, -50, by_speed, inertia=0.1, damping=0, max_torque=2, max_speed=3)
    assert np.abs(rows[:, LOAD]).max() == 2
    assert rows[99, SPEED] == pytest.approx(-2)
    assert rows[-1, SPEED] == pytest.approx(-3, abs=0.02)
    assert rows[:, SATURATED].all()


def test_the_encoder_gives_whole_counts():
    counted, exact = readings(200, 5, encoder_counts=4096), readings(200, 5)
    count = 2 * np.pi / 4096
    np.testing.assert_allclose(counted[:, ANGLE], count * np.round(exact[:, ANGLE] / count))
    np.testing.assert_allclose(counted[1:, SPEED], np.diff(counted[:, ANGLE]) / 0.001)


def test_the_meter_lags_by_its_bandwidth():
    torque = readings(50, command=2, meter_bandwidth="20 Hz")[:, TORQUE]
    np.testing.assert_allclose(torque, 2 * (1 - np.exp(-2 * np.pi * 20 * np.arange(1, 51) * 0.001)))


def test_homing_resets_neither_noise_nor_drift():
    rig = cosim.build(SimulatedRig, joint="torque-source", meter_noise=0.02, drift=1)
    first, second = (readings(1000, rig=rig)[:, TORQUE] for _ in range(2))
    assert (second - first).mean() == pytest.approx(1, abs=0.003)
    assert (second - first).std() == pytest.approx(0.02 * 2**0.5, rel=0.1)
