import shutil
from pathlib import Path

import pytest
import tomli_w

BOWL = """
duration = 1
period = 1
agents.bowl.type = "bowl.py:Bowl"
metrics.height = { kind = "final", signal = "bowl.height" }
metrics.same = { kind = "ratio", of = ["height", "height"] }
expect.height = { min = 1.3 }
"""
LINE = """
duration = 1
period = 0.05
agents.line.type = "bowl.py:Line"
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Writes a study file beside its scenarios, in another folder than the working one."""
    (folder := tmp_path / "files").mkdir()
    shutil.copy(Path(__file__).with_name("bowl.py"), folder)
    (folder / "bowl.toml").write_text(BOWL)
    (folder / "line.toml").write_text(LINE)
    monkeypatch.chdir(tmp_path)

    def write(parameters, agent="bowl", **keys):
        parameters = {
            key if "." in key else f"agents.{agent}.{key}": each for key, each in parameters.items()
        }
        text = tomli_w.dumps({"scenario": f"{agent}.toml", "parameters": parameters, **keys})
        (folder / "study.toml").write_text(text)
        return folder / "study.toml"

    return write
