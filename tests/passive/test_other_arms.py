import numpy as np
import pytest

import cosim
from cosim_agents.passive.circle import Circle
from cosim_agents.passive.operational_space import OperationalSpace
from mechanics.urdf_samples import Oracle, example

ARM = "shipped:robots/three-axis.urdf"


@pytest.mark.parametrize("passive", [[], [2], [0, 4], [1, 3, 5]])
def test_the_torque_gives_the_wanted_accelerations_in_pinocchio(passive):
    urdf, rng = example("ur5_robot"), np.random.default_rng(len(passive))
    oracle, driven = Oracle(urdf), np.delete(np.arange(6), passive)
    coordinates = [*"xyz", *oracle.names[3:]][: len(driven)]
    keys = {"passive": [oracle.names[i] for i in passive], "coordinates": coordinates, "frame": "tool0"}
    (q, dq), wanted = rng.uniform(-1, 1, (2, 6)), rng.normal(size=len(driven))
    keys["inputs"] = {"q": q, "dq": dq, "target": 0, "target_acceleration": wanted}
    # One step of a run, which has the machine code that the scenarios need anyway.
    scenario = cosim.Scenario(duration=1e-3, period=1e-3)
    scenario.add("servo", OperationalSpace, urdf=urdf, kv=0, kp=0, ki=0, limit=1e9, **keys)
    tau = np.zeros(6)
    tau[driven] = cosim.simulate(scenario)["servo.tau"].values[0]
    ddq = oracle.acceleration(q, dq, tau)
    *_, jacobian, bias = oracle.frame("tool0", q, dq)
    reached = np.concatenate([(jacobian @ ddq + bias)[:3], ddq[3:]])
    assert reached[: len(driven)] == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("passive", ["j1", "j2"])
def test_three_joints_with_one_passive_step_x_and_y_together(tmp_path, passive):
    rod = '<origin xyz="0.15 0 0"/><mass value="1"/><inertia ixx="0" iyy="0.0075" izz="0.0075"/>'
    parts = [
        f'<link name="l{i + 1}">{f"<inertial>{rod}</inertial>" * (i < 3)}</link>'
        f'<joint name="j{i}" type="{"continuous" if i < 3 else "fixed"}"><parent link="l{i}"/>'
        f'<child link="l{i + 1}"/><origin xyz="{0.3 * (i > 0)} 0 0"/><axis xyz="0 0 1"/></joint>'
        for i in range(4)
    ]
    (tmp_path / "level.urdf").write_text(f'<robot><link name="l0"/>{"".join(parts)}</robot>')
    model, q0 = {"urdf": tmp_path / "level.urdf", "passive": [passive]}, [-1.0, 1.0, 1.0]
    scenario = cosim.Scenario(duration=2, period="1 ms")
    scenario.add("link", "link", **model, q0=q0, inputs={"tau": "servo.tau"})
    start = np.array([0.3 + 0.6 * np.cos(1.0), 0.0])
    target = start + [0.02, -0.03]
    inputs = {"q": "link.q", "dq": "link.dq", "target": target}
    scenario.add("servo", "operational-space", **model, coordinates=["x", "y"], limit=100, inputs=inputs)
    result = cosim.simulate(scenario)
    t, error = result["link.tip"].t[:, None], target - result["link.tip"].values[:, :2]
    triple_pole = (target - start) * (1 + 10 * t - 100 * t**2) * np.exp(-10 * t)
    assert np.abs(error - triple_pole).max() < 5e-4 and np.abs(error[-1]).max() < 1e-6
    assert np.ptp(result["link.q"].values, axis=0).min() > 0.001 and not result.warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coordinates": ["x"]}, "has 1 for the 2 driven joints yaw, shoulder"),
        ({"coordinates": ["x", "elbo"]}, "Did you mean 'elbow'"),
        ({"coordinates": ["x", "x"]}, "twice"),
        ({"passive": ["yaw", "shoulder", "elbow"]}, "nothing to drive"),
    ],
)
def test_bad_choices_are_refused(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.build(OperationalSpace, urdf=ARM, limit=9, **{"passive": ["elbow"], "coordinates": [], **keys})


@pytest.mark.parametrize("drag", [0, 1.5])
def test_the_circles_derivatives_agree_with_its_differences(drag):
    circle, samples = cosim.build(Circle, centre=[1, 2], radius=0.5, speed=3, drag=drag), []
    for t in (0.7 - 1e-6, 0.7 + 1e-6):
        circle.step(t, 0.0)
        samples.append(np.array([circle.y, circle.dy, circle.ddy]))
    assert (samples[1] - samples[0])[:2] / 2e-6 == pytest.approx(samples[1][1:], abs=1e-4)
    assert np.hypot(*(circle.y - [1, 2])) == pytest.approx(0.5)
