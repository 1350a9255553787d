import numpy as np
import pytest

import cosim
from cosim.model.registry import find_path

URDF = "shipped:robots/passive-elbow.urdf"


def move(goal, duration=3, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    overrides |= {"agents.controller.goal": goal, "duration": duration, "expect": None}
    result = cosim.simulate("passive-point-to-point", set=overrides)
    return result, np.linalg.norm(result["link.tip"].values[-1, :2] - goal)


@pytest.mark.parametrize("goal", [(0.59, 0), (0, 0.5), (-0.45, 0.01), (0, -0.38)])
def test_one_move_reaches_a_goal_in_any_direction(goal):
    result, error = move(goal)
    assert error < 1e-5 and result.metrics["moves"] == 1
    assert np.abs(result["link.dq"].values[-1]).max() < 1e-3


@pytest.mark.parametrize("branch", [1, -1])
def test_a_long_inward_move_is_split(branch):
    result, error = move((0, 0.3), 24, agents__link__q0=[-0.841069 * branch, 1.682137 * branch])
    assert error < 1e-5 and result.metrics["moves"] == 8 and not result.warnings


def test_a_run_that_is_too_short_says_what_it_needs():
    assert "8 move(s) and 24 s" in move((0, 0.3))[0].warnings[0]


def test_with_a_wrong_model():
    wrong = {"masses": {"forearm": 1.1}, "armature": [0.264, 0], "damping": [2.42, 0.001]}
    _, error = move((0.45, 0.05), **{f"agents__link__{key}": value for key, value in wrong.items()})
    assert error == pytest.approx(0.13e-3, abs=0.005e-3)


def test_another_arm(tmp_path):
    """Other lengths, a base off the origin, a clockwise shoulder, and the joints in reverse order."""
    text = find_path(URDF, tmp_path).read_text().replace('"0.3 0 0"', '"0.05 0.35 0.1"', 1)
    text = text.replace('<axis xyz="0 0 1"/>', '<origin xyz="1 2 0" rpy="0 0 0.4"/><axis xyz="0 0 -1"/>', 1)
    (tmp_path / "other.urdf").write_text(text)
    model = {"urdf": tmp_path / "other.urdf", "joints": ["elbow", "shoulder"], "armature": [0, 0.1]}
    keys = {f"agents__{agent}__{key}": model[key] for agent in ("link", "controller") for key in model}
    result, error = move((1.3, 1.8), 30, agents__link__q0=[2.5, 0.3], **keys)
    assert error < 1e-5 and result.metrics["moves"] > 1 and not result.warnings


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("goal", [0.7, 0], "reaches 0.6 m"),
        ("goal", [0.6, 0], "only when straight"),
        ("goal", [0, 0.2], "inside the circle of 0.2449 m"),
        ("passive", [], "must name the elbow"),
        ("passive", ["shoulder"], "between the driven one"),
        ("frame", "forearm", "off the elbow's axis"),
        ("limit", np.inf, "must be finite"),
    ],
)
def test_what_cannot_be_done_is_refused_at_load(key, value, reason):
    with pytest.raises(cosim.InputError, match=f"agents.controller.{key}: .*{reason}"):
        cosim.check("passive-point-to-point", set={f"agents.controller.{key}": value})


def test_a_start_inside_the_singular_circle_is_refused():
    with pytest.raises(cosim.RunError, match="tip starts .* inside the circle"):
        move((0.4, 0), agents__link__q0=[0, 2.6])
