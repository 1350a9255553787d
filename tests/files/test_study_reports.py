"""A study leaves its report in its folder, however it ends."""

import json

import pytest

import cosim
from command_line import cosim_here
from cosim.studies.campaign import Watcher

AGENT = """import cosim

class Root(cosim.Agent):
    x: float = 1.0
    y = cosim.Output()

    def step(self, t, dt):
        if self.x < 0:
            raise cosim.RunError("no root " * 30_000)
        self.y[:] = self.x**0.5
"""
SCENARIO = """duration = 1
period = 1
agents.a.type = "root.py:Root"
metrics.root = { kind = "final", signal = "a.y" }
"""
STUDY = 'scenario = "root.toml"\nparameters."agents.a.x" = [1, 4, 9]'


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"root.py": AGENT, "root.toml": SCENARIO, "study.toml": STUDY}.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "out" / "report.html"


def sweep(**options):
    return cosim.sweep("study.toml", out="out", workers=0, **options)


def test_the_command_writes_one_unless_told_not_to(report, capfd):
    command = ["sweep", "study.toml", "--out", "out", "--workers", 0]
    assert "out/report.html" in cosim_here(capfd, *command).stdout
    assert b"study: ok" in report.read_bytes()
    assert cosim_here(capfd, *command, "--force", "--no-report").returncode == 0
    assert not report.exists()


def test_an_interrupted_study_has_one_and_resumes(report):
    class Impatient(Watcher):
        def advanced(self, done, expected, cost):
            if done == 2:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(watcher=Impatient())
    assert b"study: interrupted" in report.read_bytes()
    assert sweep().summary["resumed"] == 2
    assert b"study: ok" in report.read_bytes()


def test_a_failed_study_has_one(report):
    with pytest.raises(cosim.RunError):
        sweep(set={"parameters.agents.a.x": [-1, -2]})
    assert b"study: failed" in report.read_bytes()


def test_a_users_own_file_stays_and_the_study_is_whole(report):
    report.parent.mkdir()
    report.write_text("mine")
    assert sweep(force=True).status == "ok"
    assert report.read_text() == "mine"
    assert "there is no report" in json.loads(report.with_name("study.json").read_text())["warnings"][0]
