"""The secret that the machines of a run share."""

from dataclasses import dataclass, field
from typing import Self

import zmq


@dataclass(frozen=True)
class Keys:
    """One CURVE key pair, which both ends of a connection hold. It never shows in a repr."""

    public: str = field(repr=False)
    secret: str = field(repr=False)

    @classmethod
    def new(cls) -> Self:
        return cls(*(key.decode() for key in zmq.curve_keypair()))
