import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import cosim
from cosim_agents.arm.cartesian import Cartesian
from mechanics.urdf_samples import Oracle, example

UR5, ARM = example("ur5_robot"), "shipped:robots/three-axis.urdf"
BENT = np.array([0.2, -1.0, 1.2, -0.5, 0.8, 0.1])


def plant(urdf, duration, **keys):
    return cosim.Scenario(duration=duration, period="1 ms").add("link", "link", urdf=urdf, **keys)


def test_computed_torque_gives_every_joint_the_same_linear_response():
    scenario = plant(UR5, 0.6, q0=BENT, inputs={"tau": "servo.tau"})
    inputs = {"q": "link.q", "dq": "link.dq", "target": BENT + 0.1}
    q = cosim.simulate(scenario.add("servo", "computed-torque", urdf=UR5, kp=100, kd=20, inputs=inputs))[
        "link.q"
    ]
    critically_damped = 0.1 * (1 - (1 + 10 * q.t) * np.exp(-10 * q.t))
    assert np.abs(q.values - BENT - critically_damped[:, None]).max() < 5e-4


def test_computed_torque_copes_with_stiff_damping_and_keeps_to_its_limit():
    urdf = example("xarm7")
    scenario = plant(urdf, 1, integrator="semi-implicit", inputs={"tau": "servo.tau"})
    inputs = {"q": "link.q", "dq": "link.dq", "target": 0.3}
    result = cosim.simulate(scenario.add("servo", "computed-torque", urdf=urdf, limit=30, inputs=inputs))
    assert result["link.q"].values[-1] == pytest.approx(0.3, abs=1e-5)
    assert np.abs(result["servo.tau"].values).max() == 30


def test_a_geared_arm_started_at_equilibrium_under_gravity_stays_still():
    scenario = cosim.Scenario.load("arm-open-loop").add(
        "weight", "gravity-compensation", urdf=ARM, inputs={"q": "link.q"}
    )
    scenario.add("supply", "gain", gain=1.2 / (0.05 * 100), output_unit="V", inputs={"u": "weight.tau"})
    scenario.connect("weight.tau", "motor.preload").connect("supply.y", "motor.voltage")
    result = cosim.simulate(scenario, set={"agents.link.gravity": [0, 0, -9.81], "expect": None})
    assert result["motor.torque"].values[0, 1] > 5
    assert np.ptp(result["link.q"].values, axis=0).max() < 1e-12


def converge(agent, q, commands=60):
    agent.q = q
    for _ in range(commands):
        agent.step(0.0, 0.05)
        agent.q = agent.command
    return agent.q


def test_cartesian_reaches_a_full_pose():
    oracle = Oracle(UR5)
    position, rotation, *_ = oracle.frame("tool0", BENT + 0.3, 0 * BENT)
    agent = cosim.build(Cartesian, cosim.Context(wired=frozenset({"orientation"})), urdf=UR5, frame="tool0")
    agent.target, agent.orientation = position, -2 * Rotation.from_matrix(rotation).as_quat()
    assert converge(agent, BENT) == pytest.approx(BENT + 0.3, abs=1e-9)


def test_cartesian_takes_the_shortest_step_when_joints_are_to_spare():
    position, _, jacobian, _ = Oracle(UR5).frame("tool0", BENT, 0 * BENT)
    agent = cosim.build(Cartesian, urdf=UR5, frame="tool0", coordinates=["z", "x"], gain=1)
    agent.target = position[[2, 0]] + [0.01, -0.02]
    assert converge(agent, BENT, 1) - BENT == pytest.approx(np.linalg.pinv(jacobian[[2, 0]]) @ [0.01, -0.02])


def test_cartesian_stays_bounded_and_says_so_when_the_target_is_out_of_reach():
    result = cosim.simulate("arm-emulator", set={"agents.cartesian.inputs.target": [1, 0, 0], "expect": None})
    step = result["cartesian.command"].values - result["encoder.y"].values[::50]
    assert np.abs(step).max() == pytest.approx(0.5)
    assert "out of reach" in result.warnings[0]
