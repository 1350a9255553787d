"""Drives servos 1 to 3 with dynamixel-sdk, and prints what it saw."""

import json
import sys

import dynamixel_sdk as sdk

# Stretches the time-out of 34 ms, which a busy machine would miss.
sdk.port_handler.LATENCY_TIMER = 15000

port, packets = sdk.PortHandler(sys.argv[1]), sdk.PacketHandler(2.0)
port.setBaudRate(1_000_000)
seen = {"ping": packets.ping(port, 1)}
goals = sdk.GroupSyncWrite(port, packets, 116, 4)
positions = sdk.GroupSyncRead(port, packets, 132, 4)
for id in (1, 2, 3):
    packets.write1ByteTxRx(port, id, 11, 4)
    packets.write1ByteTxRx(port, id, 64, 1)
    goals.addParam(id, list((100 * id).to_bytes(4, "little")))
    positions.addParam(id)
goals.txPacket()
while not all(packets.read1ByteTxRx(port, id, 123)[0] & 1 for id in (1, 2, 3)):
    pass
seen["locked"] = packets.write1ByteTxRx(port, 1, 11, 3)
for name, read in (("sync", positions.txRxPacket), ("fast sync", positions.fastSyncRead)):
    seen[name] = [read(), *(positions.getData(id, 132, 4) for id in (1, 2, 3))]
mixed = sdk.GroupBulkRead(port, packets)
mixed.addParam(1, 144, 2)
mixed.addParam(3, 146, 1)
for name, read in (("bulk", mixed.txRxPacket), ("fast bulk", mixed.fastBulkRead)):
    seen[name] = [read(), mixed.getData(1, 144, 2), mixed.getData(3, 146, 1)]
seen["reboot"] = packets.reboot(port, 2)
print(json.dumps(seen))
