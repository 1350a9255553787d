import math

import pytest

from cosim_drivers.errors import DeviceFault, LibraryMissing, NoReply
from cosim_drivers.touch.driver import Touch
from drivers import stand_in

compiled, device = stand_in.compiled, stand_in.device


def test_the_state_is_in_si_units(device):
    with device.open("Left") as touch:
        device.tick()
        state = touch.read()
    assert (touch.model, touch.max_force, touch.max_continuous_force) == ("Touch", 3.3, 0.88)
    assert (*state.position, *state.velocity) == pytest.approx((0.01, 0.02, 0.03, -0.1, -0.2, -0.3))
    assert (state.joint_angles, state.elbow_angle) == ((0.25, 0.5, 0.75), 0.25)
    assert (state.gimbal_angles, state.buttons, state.calibrated) == ((-0.5, -1.0, -1.5), 2, True)
    assert device.released


def test_a_force_is_held_until_it_goes_stale(device):
    with device.open() as touch:
        touch.command_force([1, 0, -2])
        assert device.tick() == device.tick() == [1, 0, -2]
        device.clock.advance(0.06)
        assert device.tick() == [0, 0, 0]


def test_a_force_is_shortened_to_the_devices_limit(device):
    with device.open() as touch:
        touch.command_force([30, 40, 0])
        assert device.tick() == pytest.approx([3.3 * 0.6, 3.3 * 0.8, 0])


@pytest.mark.parametrize(("forces", "force"), [(False, [1, 0, 0]), (True, [math.nan, 0, 0]), (True, [1, 0])])
def test_a_force_that_cannot_be_applied_is_refused(device, forces, force):
    with device.open(forces=forces) as touch, pytest.raises(ValueError):
        assert device["output_on"] == forces
        touch.command_force(force)


def test_an_exception_leaves_no_force(device):
    with pytest.raises(KeyError), device.open() as touch:
        touch.command_force([1, 0, 0])
        device.tick()
        raise KeyError
    assert (device.tick(), device.released) == ([0, 0, 0], True)


def test_warm_motors_end_the_force_and_every_error_is_told(device):
    with device.open() as touch:
        touch.command_force([1, 0, 0])
        device.library.push_error(0x200)
        device.library.push_error(0x999)
        device.tick()
        assert device.tick() == [0, 0, 0]
        with pytest.raises(
            DeviceFault, match=r"warm motors \(0x200\); trouble \(0x999\). Let the motors cool"
        ):
            touch.read()


def test_an_exception_in_a_tick_still_ends_the_frame(device):
    with device.open(clock=lambda: 1 / 0) as touch:
        device.tick()
        assert (device["in_frame"], device["scheduled"]) == (0, 1)
        with pytest.raises(DeviceFault, match="ZeroDivisionError"):
            touch.read()


def test_there_is_no_force_until_the_device_is_calibrated(device):
    with device.open() as touch:
        touch.command_force([1, 0, 0])
        device["calibration"] = 0x5002
        assert (device.tick(), touch.read().calibrated) == ([0, 0, 0], False)
        device["calibration"] = 0x5001
        device.tick()
        assert (device.tick(), device["calibrated_by"]) == ([1, 0, 0], 4)


def test_an_old_state_is_not_read_once_sampling_has_stopped(device):
    with device.open() as touch:
        device.tick()
        device["scheduled"] = 0
        with pytest.raises(NoReply, match="not being sampled"):
            touch.read()


def test_failures_to_open_are_explained(device, tmp_path):
    with pytest.raises(LibraryMissing, match="Install it"):
        Touch(library=tmp_path / "absent.so")
    with pytest.raises(DeviceFault, match="'Right' reports.*0x302.*configured name"):
        device.open("Right")
    with device.open(), pytest.raises(DeviceFault, match="other program"):
        device.open()
    device["fail_start"] = 1
    with pytest.raises(DeviceFault, match="0x304"):
        device.open()
    assert device.released
