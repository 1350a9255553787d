"""The stand-in for the OpenHaptics library, as fixtures."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import pytest

from cosim_drivers.emulation.clock import ManualClock
from cosim_drivers.touch.driver import Touch


class StandIn:
    def __init__(self, path):
        self.path, self.library, self.clock = path, ctypes.CDLL(str(path)), ManualClock()

    def open(self, name=None, forces=True, clock=None):
        return Touch(name, forces, library=self.path, clock=clock or self.clock.now)

    def __getitem__(self, name):
        return ctypes.c_int.in_dll(self.library, name).value

    def __setitem__(self, name, value):
        ctypes.c_int.in_dll(self.library, name).value = value

    def tick(self):
        """Run one tick, and return the force on the hand."""
        self.library.tick()
        return list((ctypes.c_double * 3).in_dll(self.library, "applied"))

    @property
    def released(self):
        return not any(self[name] for name in ("opened", "running", "scheduled", "output_on", "in_frame"))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    path = tmp_path_factory.mktemp("openhaptics") / "libHD.so"
    source = Path(__file__).parent / "programs" / "openhaptics_stand_in.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-pthread", "-o", path, source], check=True)
    return path


@pytest.fixture
def device(compiled, tmp_path):
    # A copy is loaded afresh, with variables of its own.
    return StandIn(shutil.copy(compiled, tmp_path))
