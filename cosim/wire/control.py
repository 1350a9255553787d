"""Messages between coordinator and worker: each is the msgpack array [version, number, name, fields].

A worker answers every request with `Done` or `Failed` under the request's number. Its events have number 0.
"""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import pydantic

from cosim.errors import RunError
from cosim.planning.plan import Plan

VERSION = 1


def control_address(folder: Path) -> str:
    """Where the coordinator listens, inside the run's private folder."""
    return f"ipc://{folder}/control"


class ProtocolError(RunError):
    """The peer sent something that this version does not understand."""


@dataclass(frozen=True)
class Setup:
    """Build your agents. `files` gives the file of each recorded signal."""

    plan: Plan
    files: dict[str, str]


@dataclass(frozen=True)
class Grant:
    """Run every step before tick `until`, and take in all that your peers sent before it.

    In a paced run, `origin` is the reading of the monotonic clock that stands for logical time 0.
    """

    until: int
    origin: float = 0.0


@dataclass(frozen=True)
class Read:
    """Give the newest sample, stamped `tick` or earlier, of each of your signals."""

    tick: int


@dataclass(frozen=True)
class Invoke:
    """Call a method of one of your agents."""

    agent: str
    method: str
    arguments: list[Any]


@dataclass(frozen=True)
class Save:
    """Keep your state under a label, `but` for these agents, which a restore then leaves alone."""

    label: str
    but: list[str]


@dataclass(frozen=True)
class Restore:
    """Go back to a saved state, and from now on ignore peers' messages of an earlier epoch."""

    label: str
    epoch: int


@dataclass(frozen=True)
class Halt:
    """Leave the grant that you are in, and write out your recording."""


@dataclass(frozen=True)
class Close:
    """Leave the grant that you are in, write out your recording, close your agents and give your tallies."""


@dataclass(frozen=True)
class Done:
    value: Any = None


@dataclass(frozen=True)
class Failed:
    message: str
    diverged: bool = False


@dataclass(frozen=True)
class Hello:
    pid: int
    host: str


@dataclass(frozen=True)
class Progress:
    tick: int


@dataclass(frozen=True)
class Compiling:
    kernel: str


@dataclass(frozen=True)
class Noticed:
    message: str


Request = Setup | Grant | Read | Invoke | Save | Restore | Halt | Close
Message = Request | Done | Failed | Hello | Progress | Compiling | Noticed

_TYPES = {cls.__name__: cls for cls in Message.__args__}


@functools.cache
def _adapter(name: str) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(_TYPES[name])


def encode(number: int, message: Message) -> bytes:
    name = type(message).__name__
    return msgpack.packb([VERSION, number, name, _adapter(name).dump_python(message)])


def decode(data: bytes) -> tuple[int, Message]:
    try:
        version, *rest = msgpack.unpackb(data, strict_map_key=False)
        if version == VERSION:
            number, name, fields = rest
            return int(number), _adapter(name).validate_python(fields)
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise ProtocolError(f"a malformed control message arrived ({type(error).__name__}).") from None
    raise ProtocolError(
        f"the peer speaks protocol {version!r}, and this is {VERSION}. Install the same cosim on both."
    )
