"""The plugin as a user meets it: pytest in a process of its own, in a folder with no configuration."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

import cosim
from command_line import is_alive, wait_for

AGENTS = """
import os, time
from pathlib import Path
import cosim

class Ramp(cosim.Agent):
    trouble: str = ""
    y = cosim.Output(2, "m", immediate=True)

    def start(self):
        with Path(__file__).with_name("pids").open("a") as file:
            print(self.context.name, os.getpid(), file=file)

    def step(self, t, dt):
        self.y[:] = t, 4 * t * (1 - t)
        if self.trouble == "block" and t > 0.2:
            Path(__file__).with_name("blocked").touch()
            time.sleep(3600)

    def close(self):
        if self.trouble == "close":
            raise OSError("the port is gone")
"""
RAMP = """
duration = 1
period = 0.1
[agents.ramp]
type = "agents.py:Ramp"
[metrics]
height = { kind = "peak", signal = "ramp.y" }
end = { kind = "final", signal = "ramp.y[0]" }
late = { kind = "peak", signal = "ramp.y", after = 2 }
"""
EXPECT = "[expect]\nheight = { max = 0.95 }\nend = { min = 0.8 }\nlate = { max = 0 }\n"
TESTS = """
import signal
import pytest, pytest_asyncio
import cosim

class Flat(cosim.Agent):
    y = cosim.Output(2, "m")
    def step(self, t, dt):
        self.y[:] = 7

@pytest_asyncio.fixture
async def flat(cosim_session):
    session = await cosim_session("tests/ramp.toml", replace={"ramp": Flat})
    yield session
    await session.run_to_end()

async def test_passes(flat):
    await flat.run_until(0.5)
    assert flat.read("ramp.y")[0] == 7

@pytest.mark.asyncio(loop_scope="module")
async def test_fails(cosim_session):
    session = await cosim_session("ramp.toml")
    await session.run_until(0.3)
    assert session.read("ramp.y[0]") > 5

async def test_times_out(cosim_session):
    session = await cosim_session("ramp.toml", set={"agents.ramp.trouble": "block"})
    signal.setitimer(signal.ITIMER_REAL, 0.3)  # Brings pytest-timeout's alarm forward.
    await session.run_to_end()

async def test_cannot_close(cosim_session):
    await cosim_session("ramp.toml", set={"agents.ramp.trouble": "close"})

async def test_misspelt(cosim_session):
    await cosim_session("rampe.toml")
"""
OTHER_FILES = {
    "pyproject.toml": '[project]\nname = "robot"\n',
    "ruff.toml": 'extend = "pyproject.toml"\n',
    "broken.toml": "[tool\n",
    "crew.toml": "[agents.writer]\nrole = 1\n",
    "tests/ramp.toml": RAMP,
    "runs/a/scenario.toml": RAMP + EXPECT,
    "runs/a/run.json": "{}",
    "runs/a/signals.json": "{}",
}


def write(folder, files):
    for name, text in {"tests/agents.py": AGENTS, **OTHER_FILES, **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def start_pytest(folder, *arguments):
    # The plugins that the tests' other libraries bring take seconds to load.
    others = [f"-pno:{name}" for name in ("hypothesispytest", "anyio", "cacheprovider")]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
    return subprocess.Popen(
        [sys.executable, "-m", "pytest", *others, f"--basetemp={folder}/.temp", *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def workers(folder):
    return [line.split() for line in (folder / "tests/pids").read_text().splitlines()]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    ports = "".join(f"{name}.port = '{folder / name}'\n" for name in ("servo", "load_motor", "torque_meter"))
    write(
        folder,
        {
            "tests/test_ramp.py": TESTS,
            "tests/high.toml": (RAMP + EXPECT).replace("ramp", "high"),
            "tests/paced.toml": 'extends = "high.toml"\nrealtime = true\n',
            "tests/remote.toml": 'extends = "high.toml"\nprocesses.high.host = "ssh://localhost"\n',
            "tests/real.toml": 'extends = "hils-hardware"\n[agents.rig.rig]\n' + ports,
            "tests/slip.toml": RAMP + EXPECT + "end = {",
            "tests/misspelt.toml": 'extends = "ramp.toml"\nexpect.hight.max = 1\n',
            "other.toml": 'extends = "another-tool"\n',
        },
    )
    arguments = "-n2", "--dist=loadfile", "--timeout=250", "--junitxml=junit.xml", "--strict-markers"
    printed, _ = start_pytest(folder, *arguments).communicate()
    cases = {}
    for case in ElementTree.parse(folder / "junit.xml").iter("testcase"):
        name = f"{case.get('classname').split('.')[1]}::{case.get('name')}"
        cases[name] = (case[0].tag, case[0].text) if len(case) else ("passed", "")
    return SimpleNamespace(folder=folder, printed=printed, cases=cases)


def test_tests_and_expectations_are_collected_and_nothing_else(project):
    assert {name: outcome for name, (outcome, _) in project.cases.items()} == {
        "test_ramp::test_passes": "passed",
        "test_ramp::test_fails": "failure",
        "test_ramp::test_times_out": "failure",
        "test_ramp::test_cannot_close": "error",
        "test_ramp::test_misspelt": "failure",
        "high::height": "failure",
        "high::end": "passed",
        "high::late": "skipped",
        **{
            f"{file}::{name}": "skipped" for file in ("paced", "remote") for name in ("height", "end", "late")
        },
        "real::difference": "skipped",
        "slip::loads": "failure",
        "misspelt::hight": "failure",
    }, project.printed
    assert "warning" not in project.printed.splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("test_ramp::test_fails", r"stood at t = 0.3 s\n  read at t = 0.3 s: ramp.y\[0\] = \[0.2\]"),
        ("test_ramp::test_times_out", "Timeout"),
        ("test_ramp::test_cannot_close", "the port is gone"),
        ("test_ramp::test_misspelt", "Did you mean 'ramp.toml'.*working folder"),
        ("high::height", r"height is 1 m, but should be at most 0.95\n  high.y\[1\] is 1 m at t = 0.5 s"),
        ("paced::end", "wall clock; --cosim-all"),
        ("remote::end", "other hosts; --cosim-all"),
        ("real::difference", "real hardware; --cosim-set allow_motion=true"),
        ("slip::loads", "slip.toml: not valid TOML"),
        ("misspelt::hight", "Did you mean 'height'"),
    ],
)
def test_a_failure_says_what_and_when(project, name, message):
    assert re.search(message, project.cases[name][1])


def test_cosims_own_frames_stay_out_of_a_traceback(project):
    assert "sessions.py" not in project.cases["test_ramp::test_misspelt"][1]


def test_only_failed_runs_stay_and_each_has_its_report(project):
    named = {found for _, text in project.cases.values() for found in re.findall(r"report: (.*)", text)}
    kept = [path.parent for path in project.folder.glob(".temp/*/*/run.json")]
    assert {folder / "report.html" for folder in kept} == set(map(Path, named))
    assert len(named) == 4 and all(Path(report).stat().st_size > 10_000 for report in named)
    assert {folder.name: cosim.load(folder).status for folder in kept} == {
        "test_fails-1": "stopped",
        "test_times_out-1": "failed",
        "test_cannot_close-1": "failed",
        "high-1": "missed",
    }


def test_a_file_runs_once_and_no_worker_outlives_pytest(project):
    assert sorted(name for name, _ in workers(project.folder)) == ["high", "ramp", "ramp", "ramp"]
    assert not any(is_alive(int(pid)) for _, pid in workers(project.folder))


def test_ctrl_c_winds_the_run_up_in_auto_mode_too(tmp_path):
    test = """
async def test_waits(cosim_session):
    await (await cosim_session("ramp.toml")).run_to_end()
"""
    settings = "[pytest]\nasyncio_mode = auto\nasyncio_default_fixture_loop_scope = session\n"
    write(tmp_path, {"tests/test_waits.py": test, "pytest.ini": settings})
    process = start_pytest(tmp_path, "--cosim-set", "agents.ramp.trouble=block", "--cosim-out", "kept")
    wait_for(lambda: (tmp_path / "tests/blocked").exists() or process.poll() is not None)
    process.send_signal(signal.SIGINT)
    printed, _ = process.communicate()
    assert process.returncode == pytest.ExitCode.INTERRUPTED, printed
    assert cosim.load(tmp_path / "kept/test_waits-1").status == "interrupted"
    assert not is_alive(int(workers(tmp_path)[0][1]))


def test_it_costs_other_tests_no_import_and_names_the_missing_plugin(tmp_path):
    test = """
import sys

def test_light():
    assert "cosim.testing.plugin" in sys.modules
    assert not {"numba", "numpy", "pydantic", "zmq", "pint"} & set(sys.modules)

async def test_needs_asyncio(cosim_session): ...
"""
    write(tmp_path, {"tests/test_light.py": test})
    printed, _ = start_pytest(tmp_path, "-pno:asyncio").communicate()
    assert "1 passed, 1 error" in printed and "pip install pytest-asyncio" in printed
