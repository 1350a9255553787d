"""An agent replaced by its recording, or by another agent."""

import json

import numpy as np
import pytest

import cosim
from command_line import cosim_here
from cosim.scenario.replacing import replaced, replayed
from sample_agents import Clock, Relay, pair


@pytest.fixture(scope="module")
def recorded():
    return cosim.run_sync("arm-emulator", placement="single")


def test_any_agent_s_recording_gives_the_same_run(recorded):
    for name in recorded.summary["agents"]:
        assert cosim.simulate(replayed("arm-emulator", name, recorded.folder)).digest == recorded.digest


def test_the_flag_replays_in_separate_processes_and_keeps_the_name(recorded, capfd, tmp_path):
    arguments = "--replay", f"link={recorded.folder}", "--out", tmp_path, "--json", "--no-report"
    summary = json.loads(cosim_here(capfd, "run", "arm-emulator", *arguments).stdout)
    assert (summary["digest"], summary["scenario"]) == (recorded.digest, "arm-emulator")
    assert cosim.simulate(tmp_path / "scenario.toml").digest == recorded.digest


def test_the_recording_does_not_answer_to_a_changed_controller(tmp_path):
    before = cosim.run_sync(pair(), out=tmp_path, report=False)
    after = cosim.simulate(replaced(replayed(pair(), "a", tmp_path), "b", Relay, inputs={"u": "a.y"}))
    assert np.array_equal(after["a.y"].values, before["a.y"].values)
    assert np.array_equal(after["b.y"].values, before["a.y"].values[:-1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration": "100 s"}, "ends at .* Set duration"),
        ({"agents.link.period": "2 ms"}, 'period = "0.001 s"'),
        ({"agents.link.agent": "lnk"}, "Did you mean 'link'"),
        ({"agents.link.run": "."}, "not a run folder"),
    ],
)
def test_a_recording_that_cannot_serve_is_refused(recorded, changes, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.check(replayed("arm-emulator", "link", recorded.folder), set=changes)


def test_replacing_an_unknown_agent_is_refused():
    with pytest.raises(cosim.InputError, match="no agent 'c' to replace"):
        replaced(pair(), "c", Clock)
