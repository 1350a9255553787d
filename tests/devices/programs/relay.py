"""A bad cable between the bus and a firmware: slow, fragmented, and now and then wrong.

Arguments: the two lines, the firmware's executable, and its own arguments.
"""

import os
import random
import select
import subprocess
import sys
import time
import tty

chance = random.Random(1)
peers, paths = {}, []
for path in sys.argv[1:3]:
    bus, (firmware, terminal) = os.open(path, os.O_RDWR | os.O_NOCTTY), os.openpty()
    tty.setraw(terminal)
    peers |= {bus: firmware, firmware: bus}
    paths.append(os.ttyname(terminal))
subprocess.Popen([sys.argv[3], *paths, *sys.argv[4:]])

while True:
    source = chance.choice(select.select(list(peers), [], [])[0])
    data = bytearray(os.read(source, chance.randint(8, 60)))
    if not data:
        break
    if chance.random() < 0.05:
        data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
    if chance.random() < 0.05:
        time.sleep(0.03)
    if chance.random() > 0.03:
        os.write(peers[source], data)
