"""An agent replaced by its recording, or by another agent."""

import json

import numpy as np
import pytest

import cosim
from command_line import cosim_here
from cosim.report.layout import describe, read_layout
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


def test_a_run_is_not_written_over_the_recording_that_it_replays(recorded):
    with pytest.raises(cosim.InputError, match="holds a recording that this run reads"):
        cosim.run_sync(replayed("arm-emulator", "link", recorded.folder), out=recorded.folder, force=True)
    assert cosim.load(recorded.folder).digest == recorded.digest


def test_a_replayed_robot_is_still_drawn(recorded):
    (before,) = read_layout(recorded.folder)["figures"]
    (after,) = describe(cosim.check(replayed("arm-emulator", "link", recorded.folder)))["figures"]
    assert (after["bodies"], after["tip"]) == (before["bodies"], before["tip"])


def test_thinned_samples_are_held_and_a_signal_that_was_left_out_is_explained(tmp_path):
    # A metric keeps link.q whole, so that the one agent's signals have two periods.
    kept = {"duration": 0.02, "metrics": {"m": {"kind": "peak", "signal": "link.q"}}, "expect": {}}
    scenario = cosim.Scenario.load("arm-emulator").set(kept)
    record = {"record": {"every": 7, "signals": ["link.q", "link.dq"]}}
    before = cosim.run_sync(scenario, set=record, out=tmp_path, placement="single", report=False)
    after = cosim.simulate(replay := replayed(scenario, "link", tmp_path))
    assert np.array_equal(after["link.q"].values, before["link.q"].values)
    assert np.array_equal(after["link.dq"].values, np.repeat(before["link.dq"].values, 7, axis=0))
    assert any("not every step of link.dq was" in warning for warning in after.warnings)
    with pytest.raises(cosim.InputError, match="'link.tip' is not an output.*that its run recorded"):
        cosim.check(replay, set={"metrics.m.signal": "link.tip"})
