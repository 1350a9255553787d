"""Cuts a byte stream into lines, for the devices that speak text."""

import re

from cosim_drivers.errors import NoReply, WrongBaudRate


class LineSplitter:
    """Any byte of `ends` closes a line. A line of `limit` bytes or more is dropped whole."""

    def __init__(self, ends: bytes, limit: int = 256) -> None:
        self._end = re.compile(b"[" + re.escape(ends) + b"]")
        self._limit = limit
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = self._end.split(self._partial + data)
        self._partial = rest[: self._limit]
        return [line for line in lines if len(line) < self._limit]

    def reset(self) -> None:
        self._partial = b""


def explain_silence(who: str, baud: int, heard: bytes, advice: str) -> NoReply:
    """The error for a text device that sent `heard` and no valid line."""
    unprintable = sum(not (32 <= byte < 127 or byte in b"\r\n\t") for byte in heard)
    if 2 * unprintable > len(heard):
        return WrongBaudRate(
            f"{who} sends bytes that are not text at {baud} baud. Set the rate that it uses."
        )
    sent = f"sent {heard[-60:]!r} but no valid line" if heard else "is silent"
    return NoReply(f"{who} {sent} at {baud} baud. {advice}")
