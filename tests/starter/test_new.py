import shutil

import numpy as np
import pytest

import cosim
from command_line import cosim_here, cosim_process
from mechanics.urdf_samples import example

ARMS = [
    *("ur3_robot", "ur3_gripper", "ur5_robot", "ur5_gripper", "ur10_robot", "panda", "kinova", "xarm7", "z1"),
    *("so100", "so101", "talos_left_arm", "baxter", "TwoDofs", "finger_edu", "double_pendulum_continuous"),
    *("borinot_flying_arm_2", "hextilt_flying_arm_5", "tiago_no_hand"),
]


@pytest.mark.parametrize("name", ARMS)
def test_every_arm_moves_and_tracks(tmp_path, capfd, name):
    assert cosim_here(capfd, "new", tmp_path, "--urdf", example(name)).returncode == 0
    result = cosim.simulate(tmp_path / "scenario.toml")
    assert result.status == "ok" and result.metrics["tracking_error"] < 1e-3
    assert np.ptp(result["link.q"].values, axis=0).min() > 0.005


def test_the_folder_runs_anywhere_and_its_controller_matters(tmp_path):
    made = cosim_process("new", "my arm", "--urdf", example("ur5_robot"), cwd=tmp_path)
    assert "cosim run 'my arm/scenario.toml'" in made.stdout
    folder = (tmp_path / "my arm").rename(tmp_path / "moved")
    assert cosim_process("run", folder / "scenario.toml", cwd=tmp_path).returncode == 0
    controller = folder / "controller.py"
    controller.write_text(controller.read_text().replace("self.feedforward + ", ""))
    assert cosim.simulate(folder / "scenario.toml").status == "missed"


def test_a_urdf_inside_the_folder_is_used_where_it_is(tmp_path, capfd):
    urdf = shutil.copy(example("TwoDofs"), tmp_path / 'ar"m é.urdf')
    assert cosim_here(capfd, "new", tmp_path, "--urdf", urdf).returncode == 0
    assert len(list(tmp_path.iterdir())) == 3
    assert cosim_here(capfd, "check", tmp_path / "scenario.toml").returncode == 0


@pytest.mark.parametrize("name", ["scenario.toml", "controller.py", "TwoDofs.urdf"])
def test_nothing_is_overwritten(tmp_path, capfd, name):
    (tmp_path / name).write_text("mine")
    refused = cosim_here(capfd, "new", tmp_path, "--urdf", example("TwoDofs"))
    assert refused.returncode == 2 and name in refused.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_bad_input_leaves_nothing_behind(tmp_path, capfd):
    (tmp_path / "file").touch()
    for folder, urdf, cause in [
        ("new", tmp_path / "absent.urdf", "there is no file"),
        ("new", example("romeo_laas_small"), "meets no inertia"),
        ("file/new", example("TwoDofs"), "cannot write"),
    ]:
        refused = cosim_here(capfd, "new", tmp_path / folder, "--urdf", urdf)
        assert refused.returncode == 2 and cause in refused.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
