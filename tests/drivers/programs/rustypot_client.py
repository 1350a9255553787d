"""Drives servos 1 to 3 with rustypot, and prints what it saw."""

import json
import sys

from rustypot import Xl430PyController

ids = [1, 2, 3]
servos = Xl430PyController(sys.argv[1], 4_500_000, 30.0)
seen = {"ping": servos.ping(1), "models": servos.sync_read_register(ids, "model_number")}
servos.sync_write_register(ids, "operating_mode", [4, 4, 4])
servos.write_register(1, "goal_position", -131073)
seen["stuffed"] = servos.read_register(1, "goal_position")
servos.sync_write_register(ids, "torque_enable", [1, 1, 1])
servos.sync_write_register(ids, "goal_position", [-100, 200, 300])
while not all(status & 1 for status in servos.sync_read_register(ids, "moving_status")):
    pass
seen["sync"] = servos.sync_read_register(ids, "present_position")
servos.set_fast_sync_read(True)
seen["fast sync"] = servos.sync_read_register(ids, "present_position")
seen["locked"] = servos.write_register_with_error(1, "operating_mode", 3)
seen["reboot"] = servos.reboot(2)
print(json.dumps(seen))
