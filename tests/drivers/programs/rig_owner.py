"""Switches both motors on, says so, and ends as its standard input tells it to."""

import sys

from cosim_drivers.dynamixel.control_table import Mode
from cosim_drivers.dynamixel.servos import Servos, ServoSettings
from cosim_drivers.odrive.driver import LoadMotorSettings, ODrive

with (
    Servos(sys.argv[1], {1: ServoSettings(Mode.CURRENT)}, timeout=30) as servos,
    ODrive(sys.argv[2], LoadMotorSettings(torque_limit=1, speed_limit=10), timeout=30) as load,
):
    servos.enable()
    load.arm()
    servos.command({1: 0.1})
    load.command_torque(-0.1)
    print("running", flush=True)
    if input() == "fail":
        raise RuntimeError("the controller broke")
