"""What stands between a scenario and a real port."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim import Context, RunError
from cosim_drivers.errors import DeviceError


def require_permission(context: Context, port: str) -> None:
    """Call it before the port is opened, but not at load, so that a scenario can be checked without."""
    if not context.allow_motion:
        raise RunError(
            f"{port} may lead to real motors, so it was not opened. "
            "Clear the space around them, then run with --allow-motion."
        )


def is_serial_port(path: str) -> bool:
    """Whether `path` names a port to be opened, and not a place at which to link a new pseudo-terminal."""
    given = Path(path).absolute()
    in_dev = given.is_relative_to("/dev") and not given.is_relative_to("/dev/shm")
    return in_dev or (given.is_char_device() and not given.resolve().is_relative_to("/dev/pts"))


@contextmanager
def device_errors() -> Iterator[None]:
    """End the run with a driver's own words. A driver refuses a set point with a ValueError."""
    try:
        yield
    except (DeviceError, ValueError) as error:
        raise RunError(str(error)) from None


@contextmanager
def safe_on_failure(make_safe: Callable[[], None]) -> Iterator[None]:
    """Take torque off at once, without waiting for the run to be wound up."""
    try:
        with device_errors():
            yield
    except RunError as error:
        try:
            make_safe()
        except (DeviceError, RunError) as failure:
            cause = "" if str(failure) == str(error) else f" {failure}"
            raise RunError(f"{error} Torque could not be confirmed off; cut the power.{cause}") from None
        raise
