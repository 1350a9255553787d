"""A stand-in for a haptic master in a program of its own, which knows the bus only by its datagrams.

It sends six angles in radians and receives a force in newtons. It moves from one pose to another, stays
there, and then leaves without a word, as a master does whose cable is pulled.
"""

import argparse
import contextlib
import math
import secrets
import socket
import sys
import time

from cosim_agents.network.datagram import MAX_BYTES, Datagram, Receiver

PERIOD = 0.002


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        f"python -m {__spec__.name}",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("port", type=int, help="on which the udp agent listens, on this machine")
    for name, pose in (("--start", [30, 30, 0, 0, -45, 0]), ("--end", [30, 90, 0, 0, -45, 0])):
        parser.add_argument(name, type=float, nargs=6, default=pose, metavar="DEG", help="a pose")
    parser.add_argument("--move", type=float, default=2.0, help="seconds from one pose to the other")
    parser.add_argument("--leave", type=float, default=3.0, help="the second of the run at which to leave")
    parser.add_argument("--patience", type=float, default=30.0, help="seconds to go on without an answer")
    parser.add_argument("--show", action="store_true", help="print the force as it arrives")
    options = parser.parse_args()
    if not 0 < options.port < 2**16:
        parser.error("a port lies between 1 and 65535")
    return options


def _pose(options: argparse.Namespace, t: float) -> list[float]:
    share = t / options.move if t < options.move else 1.0
    return [math.radians(a + (b - a) * share) for a, b in zip(options.start, options.end, strict=True)]


def _play(link: socket.socket, options: argparse.Namespace) -> None:
    """The motion follows the time in the answers, so it waits for a run that is slow to begin."""
    receiver, session = Receiver(3, options.patience), secrets.randbits(32)
    began, sequence, t = time.monotonic(), 0, 0.0
    while t < options.leave:
        now, sequence = time.monotonic(), sequence + 1
        try:
            link.send(Datagram(session, sequence, t, _pose(options, t)).encode())
            while True:
                receiver.take(link.recv(MAX_BYTES), None, now)
        except BlockingIOError:
            pass
        except ConnectionError:
            if receiver.newest:
                return  # The run is over.
        if not receiver.is_alive(now) and now - began > options.patience:
            sys.exit(
                f"no answer from port {options.port} for {options.patience:g} s. Is the scenario running?"
            )
        if answer := receiver.newest:
            if options.show and int(4 * answer.time) > int(4 * t):
                print(f"{answer.time:6.2f} s", *(f"{part:6.2f}" for part in answer.values), "N", flush=True)
            t = answer.time
        time.sleep(PERIOD)


def main() -> None:
    options = _options()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link, contextlib.suppress(KeyboardInterrupt):
        link.connect(("127.0.0.1", options.port))
        link.setblocking(False)
        _play(link, options)


if __name__ == "__main__":
    main()
