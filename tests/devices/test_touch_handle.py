import math

import numpy as np
import pytest

import cosim
from cosim_agents.teleop.master import HapticMaster
from drivers import stand_in

compiled, device = stand_in.compiled, stand_in.device


def master_on(device, allow_motion, **keys):
    handle = {"type": "touch", "library": str(device.path), "force_timeout": 1000, **keys}
    master = cosim.build(HapticMaster, cosim.Context(allow_motion=allow_motion), handle=handle)
    master.start()
    device.tick()
    master.force[:] = 0.1, 0.2, 0.3
    master.step(0.0, 0.001)
    return master


def test_the_pose_and_the_force_are_in_the_masters_axes(device):
    master = master_on(device, True, gimbal_sign=[1, -1, 1], gimbal_offset=[0, 0, 2])
    # The library's angles are 0.25 to the left, 0.5 up from the horizontal and 0.75 up from straight down.
    reach, height = 0.133 * (math.cos(0.5) + math.sin(0.75)), 0.133 * (math.sin(0.5) - math.cos(0.75))
    assert master.tip == pytest.approx([reach * math.cos(0.25), -reach * math.sin(0.25), height])
    assert master.angles[3:] == pytest.approx([-0.5, 1.0, 0.5])
    assert device.tick() == [0.2, 0.3, 0.1]
    assert master.paced and not master.restorable
    master.close()
    assert device.released


def test_without_the_flag_it_measures_but_does_not_push(device):
    with pytest.warns(UserWarning, match="--allow-motion"):
        master = master_on(device, False)
    assert np.any(master.angles) and device.tick() == [0, 0, 0] and not device["output_on"]
    master.close()


def test_a_fault_takes_the_force_off_at_once(device):
    master = master_on(device, True)
    device.library.push_error(0x200)
    device.tick()
    with pytest.raises(cosim.RunError, match="warm motors"):
        master.step(0.001, 0.001)
    assert device.released


def test_a_missing_library_ends_the_run_with_its_cause(tmp_path):
    master = {"type": "haptic-master", "handle": {"type": "touch", "library": str(tmp_path / "libHD.so")}}
    with pytest.raises(cosim.RunError, match="stopped the run .*libHD.so"):
        cosim.simulate({"duration": 1, "period": 0.001, "agents": {"master": master}})
