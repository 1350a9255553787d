import numpy as np
import pytest
from scipy import signal

import cosim
from cosim_agents.teleop.filtered_servo import FilteredServo
from cosim_agents.teleop.handles import Handle
from cosim_agents.teleop.mapping import JointMapping

GAINS = {"filter_time": 0.3, "kp": 900, "ki": 400, "kd": 12, "derivative_corner": 50, "damping": 30}


@pytest.mark.parametrize("period", [0.001, 0.25])
def test_the_servo_is_its_transfer_function_at_any_period(period):
    scenario = cosim.Scenario(duration=3, period=period).add("target", "step", time=0.25, initial=1, final=3)
    q = cosim.simulate(scenario.add("slave", "filtered-servo", **GAINS, inputs={"target": "target.y"}))[
        "slave.q"
    ]
    s = np.poly1d([1, 0])
    above = (900 * s + 400) * (s + 50)
    below = (0.3 * s + 1) ** 2 * ((s + 30) * s * s * (s + 50) + 12 * 50 * s * s + above)
    _, response, _ = signal.lsim((above.c, below.c), 2.0 * (q.t >= 0.25), q.t, interp=False)
    np.testing.assert_allclose(q.values[:, 0], 1 + response, atol=1e-9)


def test_in_silence_the_slave_stops_and_afterwards_it_goes_on_smoothly():
    result = cosim.simulate("teleop-lossy")
    q, dq = result["slave.q"].values[:, 1], result["slave.dq"].values[:, 1]
    assert dq[8_100] > 0.1
    assert np.abs(q[8_150:10_000] - q[8_150]).max() < np.radians(0.5)
    assert np.abs(np.diff(dq[10_000:14_000])).max() < 0.001
    assert np.degrees([q[10_000], q[14_000]]) == pytest.approx([70, 79.5], abs=0.5)


def test_unstable_gains_are_warned_of():
    with pytest.warns(UserWarning, match="axis 1 is unstable"):
        cosim.build(FilteredServo, **{**GAINS, "ki": [400, 1e6]})


def test_a_mirrored_mapping_gives_the_room_in_the_master_s_own_angles():
    mapping = cosim.build(JointMapping, gain=[2, -0.5], offset=[0, 1], lower=-1, upper=2)
    mapping.u[:] = [1.5, 3]
    mapping.step(0.0, 0.001)
    assert mapping.y.tolist() == [2, -0.5]
    assert (mapping.room_up.tolist(), mapping.room_down.tolist()) == ([-0.5, 1], [2, 5])


def test_a_hand_passes_through_singular_poses_at_a_bounded_speed():
    stretched = [[0, 0, -90, 0, 0, 0], [60, -80, -130, 0, 0, 0], [0, -45, 0, 0, 0, 0], [30, 30, 0, 0, 0, 0]]
    overrides = {"agents.script.points": stretched, "agents.feedback.inputs.alive": 0}
    result = cosim.simulate("teleop-wall", set=overrides)
    assert (
        np.linalg.norm(np.diff(result["master.angles"].values[:, :3], axis=0), axis=1).max() <= 0.05 + 1e-12
    )
    np.testing.assert_allclose(result["master.tip"].values[-1], [0.15734, 0.09084, 0.04868], atol=1e-5)


class Device(Handle):
    is_real = True
    calls = []

    def open(self):
        self.calls.append("open")

    def exchange(self, arm, intent, force, angles, dt):
        self.calls.append(force[0])
        if len(self.calls) > 2:
            raise cosim.RunError("the cable is out")
        angles[:] = 0.5

    def release(self):
        self.calls.append("release")


def test_a_device_behind_the_master_paces_the_run_and_is_released_when_it_fails():
    scenario = cosim.Scenario(duration=1, period="1 ms")
    scenario.add("master", "haptic-master", handle=Device, inputs={"force": 2})
    assert cosim.check(scenario).plan.realtime == 1
    with pytest.raises(cosim.RunError, match="the cable is out") as failure:
        cosim.simulate(scenario)
    assert Device.calls == ["open", 2, 2, "release"]
    assert failure.value.result["master.angles"].values.tolist() == [[0.5] * 6]


def test_a_modelled_master_needs_an_intent():
    with pytest.raises(cosim.InputError, match="master.inputs.intent: is not wired"):
        cosim.check(cosim.Scenario(duration=1, period=1).add("master", "haptic-master"))
