"""The frame that keeps firmware in step with a simulation. No I/O.

    A5 5A | kind: 1 | count: 1 | time in ns: 8 | targets sent so far: 4 | count values: 4 each | CRC: 2

Numbers are little-endian, and the values are signed. The CRC covers all before it (CRC-16/CCITT-FALSE).
"""

import binascii
import struct
from dataclasses import dataclass
from enum import IntEnum

SYNC = b"\xa5\x5a"
MOST_VALUES = 32
VOLTAGE_UNIT = 1e-6  # V

_HEAD = struct.Struct("<2sBBQI")
_CRC_SIZE = 2


class Kind(IntEnum):
    COUNTS = ord("C")
    TARGETS = ord("T")
    VOLTAGES = ord("V")


@dataclass(frozen=True)
class Frame:
    kind: Kind
    nanoseconds: int
    targets_sent: int
    values: tuple[int, ...]

    def encode(self) -> bytes:
        if len(self.values) > MOST_VALUES:
            raise ValueError(f"a frame holds at most {MOST_VALUES} values, not {len(self.values)}")
        try:
            body = _HEAD.pack(SYNC, self.kind, len(self.values), self.nanoseconds, self.targets_sent)
            body += struct.pack(f"<{len(self.values)}i", *self.values)
        except struct.error:
            raise ValueError(f"the values {list(self.values)} do not fit a frame's 32 bits") from None
        return body + _crc(body)


def _crc(body: bytes) -> bytes:
    return binascii.crc_hqx(body, 0xFFFF).to_bytes(_CRC_SIZE, "little")


class FrameDecoder:
    """Finds frames in a stream. After a false start it looks again from the very next byte."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[Frame]:
        stream, frames, start = self._pending + data, [], 0
        while (found := stream.find(SYNC, start)) >= 0 and found + _HEAD.size <= len(stream):
            _, kind, count, nanoseconds, targets_sent = _HEAD.unpack_from(stream, found)
            start, end = found + 1, found + _HEAD.size + 4 * count
            if kind not in list(Kind) or count > MOST_VALUES:
                continue
            if end + _CRC_SIZE > len(stream):
                break
            if stream[end : end + _CRC_SIZE] == _crc(stream[found:end]):
                values = struct.unpack_from(f"<{count}i", stream, found + _HEAD.size)
                frames.append(Frame(Kind(kind), nanoseconds, targets_sent, values))
                start = end + _CRC_SIZE
        self._pending = stream[found if found >= 0 else max(start, len(stream) - 1) :]
        return frames
