"""Owns a run's launcher process and its private folder. It imports little, so that it can go first."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Self

from cosim.worker.deadlines import SILENCE_SECONDS

# A Unix socket's path must fit in about a hundred bytes.
_LONGEST_TEMP = 70


class Launcher:
    """`channel` takes the order for workers, and then gives a line for each that exits."""

    def __init__(self, output: int = 2) -> None:
        """What agents print goes to the descriptor `output`, so that it never mixes with --json."""
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP
        self.folder = Path(tempfile.mkdtemp(prefix="cosim-", dir=None if short else "/tmp"))
        self.channel, theirs = socket.socketpair()
        self.has_workers = False
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-u",
                    "-m",
                    "cosim.worker.launcher",
                    str(theirs.fileno()),
                    self.folder,
                ],
                pass_fds=[theirs.fileno()],
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C is for the coordinator, which winds the workers up in order.
                env={
                    "OPENBLAS_NUM_THREADS": "1",
                    **os.environ,
                },  # A thread count can change a sum's last bit.
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self, patience: float = 0.0) -> None:
        """Terminate, wait for `patience`, kill and reap. It does not await, so nothing can cancel it."""
        if self.channel.fileno() < 0:
            return
        with self.channel, suppress(OSError):
            if self.has_workers:
                self.channel.settimeout(SILENCE_SECONDS)
                self.channel.sendall(b"%f" % patience)
                while self.channel.recv(4096):
                    pass
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)
