"""The wheel carries all that its scenarios need."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from cosim.scenario.document import shipped_names

CHECK_ALL = """
import cosim
from cosim.model.registry import shipped_folder
from cosim.scenario.document import shipped_names

print(shipped_folder(), *(cosim.check(name).name for name in shipped_names()), sep="\\n")
"""


def test_every_shipped_scenario_loads_from_the_wheel_in_another_folder(tmp_path):
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        Path(__file__).parents[1],
    ]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "installed")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "installed")}
    printed = subprocess.check_output(
        [sys.executable, "-c", CHECK_ALL], cwd=tmp_path, env=environment, text=True
    )
    assert printed.splitlines() == [str(tmp_path / "installed/cosim_scenarios"), *shipped_names()]
