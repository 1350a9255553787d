"""The same as the SDK's program, with rustypot."""

import json
import sys

from rustypot import Xl430PyController

servos, ids = Xl430PyController(sys.argv[1], 57600, 30.0), [1, 2, 3]
seen = {"models": servos.sync_read_register(ids, "model_number"), "rests": []}
servos.sync_write_register(ids, "torque_enable", [0, 0, 0])
servos.sync_write_register(ids, "operating_mode", [3, 3, 3])
servos.sync_write_register(ids, "torque_enable", [1, 1, 1])
for pose in json.loads(sys.argv[2]):
    servos.sync_write_register(ids, "goal_position", pose)
    history = []
    while len(history) < 3 or any(earlier != history[-1] for earlier in history[-3:]):
        pulses = servos.sync_read_register(ids, "present_position")
        near = all(abs(pulse - goal) < 30 for pulse, goal in zip(pulses, pose, strict=True))
        if near and not any(servos.sync_read_register(ids, "present_velocity")):
            history.append(pulses)
    seen["rests"].append({"pulses": pulses, "currents": servos.sync_read_register(ids, "present_current")})
print(json.dumps(seen))
