"""The datagram that programs outside the bus exchange with it. No I/O, and only the standard library."""

import math
import struct
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

MAGIC = b"CSM1"
_HEADER = struct.Struct("<4sIQd")
MAX_BYTES = 65_507
MAX_VALUES = (MAX_BYTES - _HEADER.size) // 8


class Datagram(NamedTuple):
    """A sender picks a new `session` each time it starts, and counts `sequence` up within it."""

    session: int
    sequence: int
    time: float
    values: Sequence[float]

    def encode(self) -> bytes:
        header = _HEADER.pack(MAGIC, self.session, self.sequence, self.time)
        return header + struct.pack(f"<{len(self.values)}d", *self.values)


class Receiver:
    """Follows one sender, and counts what it drops as "short", "foreign" or "stale".

    Another sender, or a new session of the same one, can take over only while the link is silent.
    """

    def __init__(self, size: int, timeout: float) -> None:
        self._values, self._timeout = struct.Struct(f"<{size}d"), timeout
        self._heard = -math.inf
        self.sender: Any = None
        self.newest: Datagram | None = None
        self.counts: Counter[str] = Counter()

    def is_alive(self, now: float) -> bool:
        return now - self._heard < self._timeout

    def take(self, data: bytes, sender: Any, now: float) -> None:
        self.counts[self._judge(data, sender, now)] += 1

    def _judge(self, data: bytes, sender: Any, now: float) -> str:
        length = _HEADER.size + self._values.size
        if not MAGIC.startswith(data[: len(MAGIC)]) or len(data) > length:
            return "foreign"
        if len(data) < length:
            return "short"
        _, session, sequence, time = _HEADER.unpack_from(data)
        values = self._values.unpack_from(data, _HEADER.size)
        if not all(map(math.isfinite, (time, *values))):
            return "foreign"
        if self.newest and (sender, session) == (self.sender, self.newest.session):
            if sequence <= self.newest.sequence:
                return "stale"
        elif self.is_alive(now):
            return "foreign"
        self.sender, self.newest, self._heard = sender, Datagram(session, sequence, time, values), now
        return "received"
