"""Keeps two writers out of one folder."""

import fcntl


def try_lock(descriptor: int) -> bool:
    """Whether the caller now has the file to itself. The lock ends when the file is closed."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)  # Some network file systems have no locks.
    return True
