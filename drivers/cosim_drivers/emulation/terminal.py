"""A pseudo-terminal that a client opens as it would a serial port."""

import fcntl
import os
import struct
import sys
import termios
import tty
from contextlib import suppress
from pathlib import Path

from cosim_drivers.errors import PortBusy, PortError

# Linux's termios2 record ends with the speed as a plain number, which covers rates such as 4.5 M.
_TERMIOS2 = struct.Struct("40xI")
_TCGETS2 = 0x802C542A
_SPEEDS = {
    getattr(termios, name): int(name[1:]) for name in dir(termios) if name[0] == "B" and name[1:].isdigit()
}


class PseudoTerminal:
    """The device's end. Clients open `name`, which is `link` if one is given."""

    def __init__(self, link: str | Path | None = None) -> None:
        self._link = None if link is None else Path(link).absolute()
        if self._link:
            # Checked first: the new terminal may reuse the number that a stale link points to.
            _clear_stale_link(self._link)
        # The client's end stays open here too, or reading would fail between two clients.
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self._device = os.ttyname(self._slave)
        self.name = str(self._link or self._device)
        if self._link:
            try:
                self._link.symlink_to(self._device)
            except OSError as error:
                self.close()
                raise PortError(
                    f"Cannot link a port at {link}: {error.strerror}. Choose a path in a writable folder."
                ) from error

    @property
    def baud(self) -> int | None:
        """The rate that the client has set, if the system tells."""
        speed = _SPEEDS.get(termios.tcgetattr(self._slave)[tty.OSPEED])
        if speed is None and sys.platform == "linux":
            with suppress(OSError):
                (speed,) = _TERMIOS2.unpack(fcntl.ioctl(self._slave, _TCGETS2, bytes(_TERMIOS2.size)))
        return speed or None

    def fileno(self) -> int:
        return self._master

    def read(self) -> bytes:
        try:
            return os.read(self._master, 4096)
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        # Like a real device, this one does not wait for a client that is not reading.
        with suppress(BlockingIOError):
            os.write(self._master, data)

    def close(self) -> None:
        if self._link and self._link.is_symlink() and str(self._link.readlink()) == self._device:
            self._link.unlink()
        os.close(self._master)
        os.close(self._slave)


def _clear_stale_link(link: Path) -> None:
    """Remove the link of a server that was killed: its terminal is gone, or is a newer one."""
    to_terminal = link.is_symlink() and str(link.readlink()).startswith(("/dev/pts/", "/dev/ttys"))
    if to_terminal and (not link.exists() or link.stat().st_ctime > link.lstat().st_mtime):
        link.unlink()
    elif link.is_symlink() or link.exists():
        raise PortBusy(f"{link} already exists. Stop the program that serves it, or choose another path.")
