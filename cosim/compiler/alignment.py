"""Arrays that begin and end on cache lines."""

import numpy as np

# Processors fetch lines of 64 bytes in pairs.
LINE_PAIR = 128


def apart(array: np.ndarray) -> np.ndarray:
    """A copy that starts a cache line and shares none with anything else."""
    room = np.zeros(array.nbytes + 2 * LINE_PAIR, np.uint8)
    first = -room.ctypes.data % LINE_PAIR
    copy = room[first : first + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
