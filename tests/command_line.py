"""Runs `cosim` as a user would, or in this process where only the messages matter."""

import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from cosim.cli.main import dispatch

COSIM = [sys.executable, "-m", "cosim"]


def cosim_process(*arguments, **options):
    return subprocess.run([*COSIM, *map(str, arguments)], capture_output=True, text=True, **options)


def cosim_here(capfd, *arguments):
    capfd.readouterr()
    with pytest.raises(SystemExit) as exit_info:
        dispatch([str(argument) for argument in arguments])
    out, err = capfd.readouterr()
    return SimpleNamespace(returncode=exit_info.value.code or 0, stdout=out, stderr=err)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return outcome


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
