"""Reports and plots from folders in every state, and of every size."""

import json
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest

import cosim
from command_line import cosim_here
from cosim.report.layout import describe, read_layout
from cosim.report.page import write_report
from cosim.results.folder import LAYOUT
from sample_agents import Troublemaker


def test_a_moved_folder_needs_none_of_the_scenarios_code(saved, cart, capfd):
    moved = saved(cart).rename(cart.parent / "moved é")
    cart.with_name("cart.py").unlink()
    assert cosim_here(capfd, "report", moved).returncode == 0
    assert "data-robot=" in (moved / "report.html").read_text()


def test_without_a_layout_the_wiring_comes_from_the_scenario(saved, cart):
    folder = saved(cart, timing={}, placement="scenario")
    whole = read_layout(folder)
    (folder / LAYOUT).unlink()
    assert [read_layout(folder)[key] for key in ("agents", "wires")] == [whole["agents"], whole["wires"]]
    text = write_report(folder).read_text()
    assert "no robot can be drawn" in text and "did not record where its time went" in text


@pytest.mark.parametrize("rows", [0, 1, 50])
def test_a_killed_run_shows_what_it_had_written(saved, cart, rows):
    folder = saved(cart, status="incomplete", digest=None, reached=0.0, metrics={}, expectations={})
    for file in (folder / "signals").iterdir():
        np.save(file, np.load(file)[:rows])
    text = write_report(folder).read_text()
    assert "was killed" in text and ("No samples were recorded" in text) == (rows == 0)


def test_size_and_memory_are_bounded_for_many_wide_and_long_signals(saved):
    agents = {f"a{i}": {"type": "gain", "gain": 1, "inputs": {"u": "wide.y[0]"}} for i in range(70)}
    agents = {"wide": {"type": "constant", "value": [1.0] * 10_000}, **agents}
    folder = saved({"duration": 0.002, "period": 0.001, "agents": agents})
    index = json.loads((folder / "signals.json").read_text())
    index |= {f"long{i}.y": {**index["a0.y"], "file": "long.npy", "units": ["m"] * 3} for i in range(200)}
    index["a0.y"]["file"] = "hour.npy"
    np.save(folder / "long.npy", np.random.default_rng(0).normal(size=(5_000, 3)))
    np.lib.format.open_memmap(folder / "hour.npy", "w+", float, (12_000_000, 1))
    (folder / "signals.json").write_text(json.dumps(index))
    tracemalloc.start()
    report = write_report(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert report.stat().st_size < 15e6 and peak < 60e6
    text = report.read_text()
    assert all(told in text for told in ("signals are left out", "wide.y (10,000)", "60 of 71 agents"))


def test_a_faulty_figure_is_a_note(cart):
    layout = describe(cosim.check(cart, set={"agents.cart.port": "nothing"}))
    assert layout["figures"] == [] and "nothing[0] is neither an output" in layout["notes"][0]


def test_a_users_own_file_is_not_replaced(saved, cart, capfd):
    (own := saved(cart) / "report.html").write_text("mine")
    assert "--force" in cosim_here(capfd, "report", own.parent).stderr
    assert own.read_text() == "mine"


def test_a_plot_has_the_elements_and_the_stretch_asked_for(saved, cart, capfd):
    runs, file = [saved(cart, "one"), saved(cart, "_two")], cart.with_name("plot.svg")
    options = ["--signal", "cart.x[1:3]", "--signal", "w*", "--from", "600 ms", "--until", 0.7]
    assert cosim_here(capfd, "plot", *runs, file, *options).returncode == 0
    texts = {text.text for text in ElementTree.parse(file).iterfind(".//{*}text")}
    assert {"cart.x [m]", "cart.x [rad]", "wave.y [N]", "_two <a href='//x'>$_$</a>", "0.64"} <= texts
    assert not any("img" in text for text in texts)
    for name, start in (("p.png", b"\x89PNG"), ("p.pdf", b"%PDF")):
        cosim_here(capfd, "plot", runs[0], "--out", cart.with_name(name))
        assert cart.with_name(name).read_bytes().startswith(start)


def test_bad_input_is_named(saved, cart, capfd, monkeypatch):
    monkeypatch.chdir(saved(cart).parent)
    (saved(cart, "broken") / LAYOUT).write_text("{}")
    for arguments, told in {
        "report .": "is not a run folder",
        "report broken": "is damaged",
        "plot broken": "is damaged",
        "report run --out run": "is a folder",
        "plot run x.jpg": "must end in",
        "plot run --signal cart.y": "Did you mean 'cart.x'",
        "plot run --signal cart.x[7]": "its size is 3",
        "plot run --from 9": "no sample lies",
        "plot run --from 1 --until 0.5": "must be later",
        "plot run --until soon": "--until",
        "plot run nowhere/x.svg": "cannot be written",
    }.items():
        outcome = cosim_here(capfd, *arguments.split())
        assert outcome.returncode == 2 and told in " ".join(outcome.stderr.split()), arguments


def test_a_run_leaves_its_own_report_and_never_an_older_one(tmp_path):
    def run(trouble, **options):
        scenario = cosim.Scenario(duration=0.05, period=0.01).add("a", Troublemaker, trouble=trouble)
        return cosim.run_sync(scenario, out=tmp_path, force=True, placement="single", **options)

    with pytest.raises(cosim.RunError):
        run("raise")
    assert "ZeroDivisionError" in (report := tmp_path / "report.html").read_text()
    run("none", report=False)
    assert not report.exists()
    report.write_text("my own")
    assert "there is no report" in run("none").warnings[0] and report.read_text() == "my own"
