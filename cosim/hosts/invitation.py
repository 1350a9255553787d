"""What a worker on another machine needs in order to join a run: where the coordinator is, and the keys."""

import json
import os
import re
import socket
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import pydantic
import zmq

from cosim.errors import InputError
from cosim.hosts.network import own_addresses
from cosim.text import read_text
from cosim.wire.keys import Keys

_MOST_BYTES = 2**20


@dataclass(frozen=True)
class Invitation:
    """With one address, the coordinator listens there alone. `process` is the one that the bearer runs."""

    addresses: list[str]
    port: int
    keys: Keys
    process: str | None = None

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str, source: str | Path) -> Self:
        cause = ""
        try:
            found = pydantic.TypeAdapter(cls).validate_json(text)
            if (
                zmq.curve_public(found.keys.secret.encode()).decode() == found.keys.public
                and 0 < found.port < 65536
            ):
                return found
        except (ValueError, zmq.ZMQError) as error:  # Its whole message could quote a key.
            if place := re.search(r"Invalid JSON: .*? at (line \d+)", str(error)):
                cause = f": {place[1]} is not valid JSON" if text.strip() else ": it is empty"
        raise InputError(
            f"is not a join file{cause}. Make one with `cosim invite`, and copy it unchanged.", file=source
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.from_json(read_text(path, _MOST_BYTES), path)


def invite(path: Path, address: str | None, port: int | None) -> Invitation:
    """Write a join file that only its owner can read. Without a `port` it names one that is free now."""
    try:
        with socket.create_server((address or "", port or 0)) as probe:
            invitation = Invitation(
                [address] if address else own_addresses(), probe.getsockname()[1], Keys.new()
            )
    except OSError as error:
        problem = f"cannot listen on {address or 'this machine'}, port {port or 'any'}: {error.strerror}."
        raise InputError(
            f"{problem} Run this on the coordinator's machine, with its address and a free port."
        ) from None
    try:
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(invitation.to_json() + "\n")
    except OSError as error:
        raise InputError(f"cannot be made: {error.strerror}. Choose another name.", file=path) from None
    return invitation
