"""Things the user should hear of, though the run can go on."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Notice(UserWarning):
    """How a notice shows when no run is there to take it."""


_listener: ContextVar[Callable[[str], None] | None] = ContextVar("notice_listener", default=None)


def notify(message: str) -> None:
    if (listener := _listener.get()) is None:
        warnings.warn(message, Notice, 3)
    else:
        listener(message)


@contextmanager
def notices_to(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
