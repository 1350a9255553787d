import json
import sys
from pathlib import Path

import pytest

from command_line import cosim_here

RANGE = {"min": 0, "max": 1}
GOAL = {"minimize": "height", "budget": 12}


def test_json_is_one_object_that_the_folder_also_holds(study, capfd):
    path = study({"x": RANGE}, optimize=GOAL)
    changes = ["--set", "parameters.agents.bowl.x.min=50 cm", "--set", "agents.bowl.count=2"]
    done = cosim_here(
        capfd, "optimize", path, "--workers", 0, "--json", "--set", "optimize.budget=9", *changes
    )
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["status"], summary["evaluations"]) == (0, "ok", 9)
    assert summary == json.loads(Path("runs/study-1/study.json").read_text())
    assert (x := summary["best"]["agents.bowl.x"]) >= 0.5
    assert summary["cost"] == pytest.approx(5.25 + (x - 0.3) ** 2)


def test_the_closing_reports(study, capfd):
    def report(command, *arguments, **keys):
        return cosim_here(capfd, command, study(*arguments, **keys), "--workers", 0).stdout

    assert "agents.bowl.x [m]  height [m]  same\n  0.3                1.25" in report("sweep", {"x": [0.3]})
    assert "mean" in report("sweep", {"x": {**RANGE, "points": 30}})
    text = report("optimize", {"angle": RANGE}, optimize={**GOAL, "method": ["sqp", "genetic"], "starts": 2})
    assert all(
        part in text for part in ("worst start", "genetic", " deg)", "cosim run runs/study-3/best.toml")
    )
    Path("files/y.csv").write_text("t,y\n0,1\n0.5,1.4\n1,2\n")
    text = report("identify", {"offset": {}}, "line", identify={"file": "y.csv", "signals": {"line.y": "y"}})
    assert "agents.line.offset  0.966667 m   +/- 0.033" in text


def test_a_study_with_no_good_run_exits_1(study, capfd):
    path = study({"x": [1]}, set={"agents.bowl.trouble": "nan"})
    done = cosim_here(capfd, "sweep", path, "--workers", 0, "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (1, "failed")


@pytest.mark.parametrize(
    ("command", "parameters", "keys", "said"),
    [
        (
            "optimize",
            {"xx": RANGE},
            {},
            "parameters.agents.bowl.xx.min: unknown key for Bowl. Did you mean 'x'",
        ),
        ("optimize", {"agents.bwl.x": RANGE}, {}, "Did you mean 'bowl'"),
        (
            "optimize",
            {"x": {"min": 1, "max": 0}},
            {},
            "parameters.agents.bowl.x: min (1) must be below max (0)",
        ),
        ("optimize", {"x": {"min": 1}}, {}, "parameters.agents.bowl.x.max: is required"),
        ("optimize", {"x": {"min": 0, "max": float("inf")}}, {}, "x.max: must be finite"),
        ("optimize", {"x": {"min": "1 s", "max": 2}}, {}, "x.min: 's' cannot be converted to 'm'"),
        ("optimize", {"x": {**RANGE, "start": 2}}, {}, "x.start: lies outside"),
        ("optimize", {"x": {**RANGE, "scale": "log"}}, {}, "x.min: must be above zero"),
        ("optimize", {"x": {**RANGE, "points": 3}}, {}, "x.points: means nothing here"),
        ("optimize", {"x": {**RANGE, "mni": 3}}, {}, "x.mni: unknown key"),
        ("optimize", {"angle": {"min": -4, "max": 0}}, {}, "angle.min: must be at least -3"),
        (
            "optimize",
            {"x": RANGE},
            {"optimize": {"minimize": "heigth"}},
            "optimize.minimize: the scenario has no",
        ),
        ("optimize", {"x": RANGE}, {"optimize": {}}, "optimize.minimize: is required"),
        ("optimize", {"x": RANGE}, {"optimize": {**GOAL, "method": "ga"}}, "'ga' is not a choice"),
        (
            "optimize",
            {"x": RANGE},
            {"optimize": {**GOAL, "confirm": {"length": 4}}},
            "optimize.confirm: unknown",
        ),
        (
            "optimize",
            {"x": RANGE},
            {"optimize": {**GOAL, "worst_case": {"a.b": 1}}},
            "optimize.worst_case.a.b",
        ),
        ("optimize", {"x": RANGE}, {"set": {"agents.bowl.y": 1}}, "agents.bowl.y: unknown key"),
        ("optimize", {"x": RANGE}, {"scenario": "none.toml"}, "scenario: there is no file"),
        ("sweep", {"x": [1]}, {"optimize": GOAL}, "Use `cosim optimize`"),
        ("sweep", {"x": [1, "far"]}, {}, "parameters.agents.bowl.x: 'far' is not a number"),
        ("sweep", {"x": RANGE}, {}, "needs `points` here for a grid, or `samples`"),
        ("sweep", {"x": [1]}, {"sweep": {"metrics": ["depth"]}}, "sweep.metrics: the scenario has no metric"),
        ("sweep", {"x": [1], "angle": [1, 2]}, {"sweep": {"combine": "zip"}}, "lists of one length"),
        ("sweep", {"x": {"mean": 0, "std": -1}}, {"sweep": {"samples": 2}}, "x.std: must be above zero"),
        ("sweep", {"x": {"bowl": RANGE}}, {}, "Put the dotted key in quotes"),
        ("sweep", {"x": {**RANGE, "points": 2000}}, {"sweep": {"samples": 2000}}, "4,000,000 points"),
        ("identify", {"count": {}}, {}, "takes whole numbers"),
        ("identify", {"y": {}}, {}, "parameters.agents.bowl.y: unknown key"),
    ],
)
def test_bad_input_exits_2_with_its_place_before_any_run(study, capfd, command, parameters, keys, said):
    goal = {"optimize": GOAL} if command == "optimize" else {}
    done = cosim_here(capfd, command, study(parameters, **goal | keys))
    assert done.returncode == 2
    assert "study.toml: " in done.stderr
    assert said in done.stderr
    assert not Path("runs").exists()


def test_a_scenario_and_a_study_each_name_the_right_command(study, capfd):
    path = study({"x": RANGE}, optimize=GOAL)
    for command, name, said in [
        ("run", "leg-landing", "`cosim optimize leg-landing`"),
        ("run", path, "`cosim optimize "),
        ("sweep", "leg-drop", "`cosim run leg-drop`"),
        ("identify", "files/bowl.toml", "`cosim run files/bowl.toml`"),
        ("optimize", "leg-landng", "Did you mean 'leg-landing'"),
    ]:
        done = cosim_here(capfd, command, name)
        assert (done.returncode, said in done.stderr) == (2, True), done.stderr


def test_without_dask_the_extra_is_named(study, capfd, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = cosim_here(capfd, "sweep", study({"x": [1]}), "--scheduler", "tcp://127.0.0.1:0")
    assert (done.returncode, "cosim-bus[dask]" in done.stderr) == (2, True)
