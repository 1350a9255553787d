from pathlib import Path

import numpy as np
import pinocchio
import pytest

import cosim
from cosim_agents.leg.planar_leg import PlanarLeg

REFERENCE = Path(__file__).parents[1] / "reference"
POINTS = ("hip", "knee", "foot")
FLOOR = {"floor_stiffness": 1e4, "floor_damping": 131.4, "floor_friction": 100}

# File -> the motion, the cost, how long the motion is repeatable, and the contacts until then.
DROPS = {
    "leg_fixed45": (
        (-45, -45, 0.5),
        466.0,
        1.0,
        [("foot", 0.2856), ("knee", 0.4072), ("hip", 0.4942), ("knee", 0.6795)],
    ),
    "leg_optimum": (
        (-22.4, -19.4, 0.19),
        177.0,
        1.0,
        [("foot", 0.2856), ("knee", 0.5417), ("hip", 0.5886), ("knee", 0.7910), ("foot", 0.9299)],
    ),
    "leg_no_hip": ((-8.1, -90, 0.13), 214.6, 0.6, [("foot", 0.2856), ("knee", 0.5862)]),
}


def drop(initial=-45, final=-45, move_time=0.5, **more):
    motion = {"initial": f"{initial} deg", "final": f"{final} deg", "move_time": move_time}
    return cosim.simulate("leg-drop", set={f"agents.knee.{key}": motion[key] for key in motion} | more)


def contacts(result):
    times = result["leg.contact_time"].values
    found = [(t, POINTS[j]) for j in range(3) for t in np.unique(times[:, j]) if t >= 0]
    assert len(found) == result["leg.contacts"].values[-1].sum()
    return [(point, t) for t, point in sorted(found)]


def test_the_shipped_drop_gives_the_published_peak_and_order_of_contacts():
    result = cosim.simulate("leg-drop")
    assert result.status == "ok"
    assert result.metrics["peak_acceleration"] == pytest.approx(466, rel=0.01)
    assert [point for point, _ in contacts(result)] == ["foot", "knee", "hip", "knee", "foot"]
    peak = result["leg.peak_acceleration"]
    assert 0 < peak.t[peak.values.argmax()] - result.metrics["hip_lands"] <= 2e-4
    assert result["leg.touchdown"].values[-1, 0] == pytest.approx(np.sqrt(2 * 0.4 / 9.81), abs=1e-10)


@pytest.mark.parametrize("name", DROPS)
def test_a_drop_follows_its_reference(name):
    motion, cost, until, expected = DROPS[name]
    result = drop(*motion)
    reference = np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",", skiprows=1)
    reference = reference[reference[:, 0] <= until]

    def sampled(signal):
        return result[f"leg.{signal}"].values[::25][: len(reference)]

    assert result.metrics["peak_acceleration"] == pytest.approx(cost, rel=0.01)
    assert sampled("q")[:, :2] == pytest.approx(reference[:, 1:3], abs=1e-3)
    assert sampled("q")[:, 2:] == pytest.approx(reference[:, 3:5], abs=0.01)
    assert sampled("joint_state")[:, 0] == pytest.approx(reference[:, 5], abs=0.01)
    for signal, columns in (("acceleration", [6, 7]), ("torque", [8]), ("floor_force", [9, 10, 11])):
        wanted = reference[:, columns]
        assert sampled(signal) == pytest.approx(wanted, abs=0.01 * np.abs(wanted).max())
    assert [each for each in contacts(result) if each[1] < until] == [
        (point, pytest.approx(t, abs=2e-3)) for point, t in expected
    ]


@pytest.mark.parametrize(("period", "max_step"), [(1e-3, 1e-3), (7e-4, 1e-3), (1e-2, 2e-4), (5e-5, 2e-4)])
def test_the_peak_does_not_depend_on_the_step(period, max_step):
    result = drop(period=period, duration=0.6, **{"agents.leg.max_step": max_step})
    assert result.metrics["peak_acceleration"] == pytest.approx(466.04, rel=2e-4)


@pytest.mark.parametrize("name", ["leg_optimum", "leg_no_hip"])
def test_holding_the_target_over_a_step_hardly_moves_the_cost(name):
    motion, cost, _, _ = DROPS[name]
    held = drop(*motion, **{"agents.leg.inputs.command.hold": "zero"})
    assert held.metrics["peak_acceleration"] == pytest.approx(cost, rel=0.004)


def test_placement_does_not_change_a_drop(tmp_path):
    changes = {"duration": 0.45, "agents.knee.final": "-20 deg", "expect": None}
    split = cosim.run_sync("leg-drop", out=tmp_path, set=changes, placement="split")
    assert split.digest == cosim.simulate("leg-drop", set=changes).digest


def test_the_accelerations_at_a_known_state():
    leg = cosim.build(PlanarLeg, joint="series-elastic", height=0, **FLOOR)
    leg.command[:] = -0.7, 0
    leg.derive(0.0, 0.0, np.array([0, 0.4, 0.3, -0.8, 0.5, -1, 2, -3, -0.75, -1]))
    assert not leg.floor_force.any()
    leg.touching[:] = leg.heights < 0
    leg.derive(0.0, 0.0, np.array([0, 0.4, 0.3, -0.8, 0.5, -1, 2, -3, -0.75, -1]))
    expected = [53.252629, 33.740597, 206.35158, -1732.5058, 18.235294]
    assert leg.rates[[4, 5, 6, 7, 9]] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_unequal_links_on_the_floor_agree_with_pinocchio(seed):
    rng = np.random.default_rng(seed)
    masses, inertias, lengths, centres = rng.uniform(0.1, 0.9, (4, 2))
    links = {
        f"{link}_{name}": values[i]
        for i, link in enumerate(("thigh", "shank"))
        for name, values in (
            ("mass", masses),
            ("inertia", inertias),
            ("length", lengths),
            ("centre", centres),
        )
    }
    leg = cosim.build(PlanarLeg, joint="torque-source", height=0, knee_angle=0, **links, **FLOOR)
    state = rng.uniform(-2, 2, 8) - [0, 5, 0, 0, 0, 0, 0, 0]
    leg.command[0], leg.touching[:] = 3.0, 1
    leg.derive(0.0, 0.0, state)

    def down(distance):
        return np.array([0, -distance, 0.0])

    model, here, to_knee = pinocchio.Model(), pinocchio.SE3.Identity(), (1 - centres[0]) * lengths[0]
    model.gravity.linear = down(9.81)
    for parent, kind in enumerate((pinocchio.JointModelPX, pinocchio.JointModelPY, pinocchio.JointModelRZ)):
        model.addJoint(parent, kind(), here, str(parent))
    model.addJoint(3, pinocchio.JointModelRZ(), pinocchio.SE3(np.eye(3), down(to_knee)), "knee")
    for i, centre in enumerate((0, centres[1] * lengths[1])):
        model.appendBodyToJoint(
            3 + i, pinocchio.Inertia(masses[i], down(centre), inertias[i] * np.eye(3)), here
        )
    data, q, dq, forces = model.createData(), state[:4], state[4:], np.array([0, 0, 0, 3.0])
    pinocchio.computeJointJacobians(model, data, q)
    for joint, distance in ((3, to_knee - lengths[0]), (4, 0), (4, lengths[1])):
        place = pinocchio.SE3(np.eye(3), down(distance))
        jacobian = pinocchio.getFrameJacobian(model, data, joint, place, pinocchio.LOCAL_WORLD_ALIGNED)[:2]
        (vx, vy), height = jacobian @ dq, (data.oMi[joint] * place).translation[1]
        forces += jacobian.T @ [-100 * vx, max(0, -1e4 * height - 131.4 * vy)]
    assert leg.rates[4:] == pytest.approx(pinocchio.aba(model, data, q, dq, forces), rel=1e-10)


def test_the_height_is_that_of_the_lowest_point():
    folded = drop(-120, -120, duration=0.3)
    assert contacts(folded)[0] == ("knee", pytest.approx(np.sqrt(2 * 0.4 / 9.81)))


def test_a_leg_that_starts_on_the_floor_comes_to_rest_under_its_weight():
    result = drop(duration=5, **{"agents.leg.height": 0, "agents.leg.velocity": 0})
    assert result["leg.floor_force"].values[-1].sum() == pytest.approx(2 * 0.806 * 9.81, rel=1e-3)


def test_a_controller_may_close_a_loop_around_the_leg():
    scenario = cosim.Scenario.load("leg-drop").set({"agents.leg.knee_angle": -0.5, "duration": 0.2})
    scenario.connect(["leg.q[knee]", 0], "leg.command")
    assert cosim.simulate(scenario)["leg.q"].values[:, 3] == pytest.approx(-0.5)


def test_a_joint_without_a_goal_angle_needs_a_starting_angle():
    with pytest.raises(cosim.InputError, match="knee_angle: is needed"):
        cosim.build(PlanarLeg, joint="damper", height=0, **FLOOR)
