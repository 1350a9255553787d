"""The pair as two bare pyzmq and msgpack loops, with no bus and no recording. Prints steps a second."""

import multiprocessing
import sys
import tempfile
import time

import msgpack
import zmq


def half(own: str, other: str, steps: int) -> float:
    with zmq.Context() as context, context.socket(zmq.PULL) as pull, context.socket(zmq.PUSH) as push:
        pull.bind(own)
        push.connect(other)
        push.send(b"")
        pull.recv()
        began, value = time.perf_counter(), 0.0
        for step in range(steps):
            push.send(msgpack.packb([step, value]))
            value = msgpack.unpackb(pull.recv())[1] + 1
        assert value == steps, value
        return steps / (time.perf_counter() - began)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(2) as pool:
        a, b, steps = f"ipc://{folder}/a", f"ipc://{folder}/b", int(sys.argv[1])
        print(min(pool.starmap(half, [(a, b, steps), (b, a, steps)], 1)))
