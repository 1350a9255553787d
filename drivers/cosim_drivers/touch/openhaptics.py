"""The part of the OpenHaptics HD API that the Touch driver calls, declared for ctypes."""

import ctypes
from ctypes import POINTER, c_char_p, c_double, c_int, c_ubyte, c_uint, c_ulong, c_ushort, c_void_p
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from cosim_drivers.errors import LibraryMissing

DEFAULT_LIBRARY = "libHD.so"
INVALID_HANDLE = 0xFFFFFFFF
DEFAULT_PRIORITY = 32767
CALLBACK_CONTINUE = 1
POLL = 0
FORCE_OUTPUT = 0x4000
CALIBRATION_OK = 0x5000
CALIBRATION_NEEDS_UPDATE = 0x5001

Callback = ctypes.CFUNCTYPE(c_uint, c_void_p)

# Bounds the emptying of the error stack, which a failing device may refill without end.
_MOST_ERRORS = 64


class Parameter(IntEnum):
    BUTTONS = 0x2000
    POSITION = 0x2050
    VELOCITY = 0x2051
    JOINT_ANGLES = 0x2100
    GIMBAL_ANGLES = 0x2150
    MODEL = 0x2501
    CALIBRATION_STYLE = 0x2555
    MAX_FORCE = 0x2603
    MAX_CONTINUOUS_FORCE = 0x2604
    FORCE = 0x2700


class _ErrorInfo(ctypes.Structure):
    _fields_ = (("code", c_uint), ("internal_code", c_int), ("device", c_uint))


class HDError(NamedTuple):
    code: int
    text: str


_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "hdInitDevice": (c_uint, c_char_p),
    "hdDisableDevice": (None, c_uint),
    "hdMakeCurrentDevice": (None, c_uint),
    "hdBeginFrame": (None, c_uint),
    "hdEndFrame": (None, c_uint),
    "hdEnable": (None, c_uint),
    "hdDisable": (None, c_uint),
    "hdGetDoublev": (None, c_uint, POINTER(c_double)),
    "hdSetDoublev": (None, c_uint, POINTER(c_double)),
    "hdGetIntegerv": (None, c_uint, POINTER(c_int)),
    "hdGetString": (c_char_p, c_uint),
    "hdGetError": (_ErrorInfo,),
    "hdGetErrorString": (c_char_p, c_uint),
    "hdStartScheduler": (None,),
    "hdStopScheduler": (None,),
    "hdScheduleAsynchronous": (c_ulong, Callback, c_void_p, c_ushort),
    "hdUnschedule": (None, c_ulong),
    "hdWaitForCompletion": (c_ubyte, c_ulong, c_uint),
    "hdCheckCalibration": (c_uint,),
    "hdUpdateCalibration": (None, c_uint),
}


class OpenHaptics:
    """`calls` holds the C functions under their own names."""

    def __init__(self, path: str | Path = DEFAULT_LIBRARY) -> None:
        try:
            self.calls = ctypes.CDLL(str(path))
            for name, (result, *arguments) in _SIGNATURES.items():
                function = getattr(self.calls, name)
                function.restype, function.argtypes = result, arguments
        except (OSError, AttributeError) as error:
            raise LibraryMissing(
                f"Cannot load OpenHaptics ({error}). Install it and the Touch device driver from 3D Systems, "
                f"or give the path of {DEFAULT_LIBRARY}."
            ) from error

    def doubles(self, parameter: Parameter, count: int) -> tuple[float, ...]:
        values = (c_double * count)()
        self.calls.hdGetDoublev(parameter, values)
        return tuple(values)

    def set_doubles(self, parameter: Parameter, values: tuple[float, ...]) -> None:
        self.calls.hdSetDoublev(parameter, (c_double * len(values))(*values))

    def integer(self, parameter: Parameter) -> int:
        value = c_int()
        self.calls.hdGetIntegerv(parameter, value)
        return value.value

    def string(self, parameter: Parameter) -> str:
        return _text(self.calls.hdGetString(parameter))

    def take_errors(self) -> list[HDError]:
        """Empty the error stack, newest first."""
        errors: list[HDError] = []
        while len(errors) < _MOST_ERRORS and (code := self.calls.hdGetError().code):
            errors.append(HDError(code, _text(self.calls.hdGetErrorString(code))))
        return errors


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")
