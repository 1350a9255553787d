"""Outlasts a lost reply."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from cosim_drivers.errors import NoReply

T = TypeVar("T")

ATTEMPTS = 3


def retry(transfer: Callable[[], T], attempts: int = ATTEMPTS) -> T:
    """Only silence is tried again. A refusal would only be repeated."""
    for _ in range(attempts - 1):
        with suppress(NoReply):
            return transfer()
    return transfer()
