"""Puts the arm in two poses with dynamixel-sdk, and prints where it rests and the currents there."""

import json
import struct
import sys

import dynamixel_sdk as sdk

# Stretches the time-out of 34 ms, which a busy machine would miss.
sdk.port_handler.LATENCY_TIMER = 15000

port, packets, ids = sdk.PortHandler(sys.argv[1]), sdk.PacketHandler(2.0), (1, 2, 3)
port.setBaudRate(57600)


def state(id):
    return struct.unpack("<hii", bytes(packets.readTxRx(port, id, 126, 10)[0]))


seen = {"models": [packets.ping(port, id)[0] for id in ids], "rests": []}
for id in ids:
    packets.write1ByteTxRx(port, id, 11, 4)
    packets.write1ByteTxRx(port, id, 64, 1)
for pose in json.loads(sys.argv[2]):
    for id, goal in zip(ids, pose, strict=True):
        packets.write4ByteTxRx(port, id, 116, goal)
    history = []
    while len(history) < 3 or any(earlier != history[-1] for earlier in history[-3:]):
        now = [state(id) for id in ids]
        if all(
            abs(position - goal) < 30 and not speed
            for (_, speed, position), goal in zip(now, pose, strict=True)
        ):
            history.append([position for _, _, position in now])
    seen["rests"].append({"pulses": history[-1], "currents": [current for current, _, _ in now]})
print(json.dumps(seen))
