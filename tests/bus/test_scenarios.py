"""Scenario files: variants, overrides, encodings, and the refusal of bad input."""

import json

import pytest

import cosim
from command_line import cosim_here

AGENTS = """
import cosim

class Motor(cosim.Agent):
    gain: float = 1.0
    voltage = cosim.Input(unit="V")
    torque = cosim.Output(unit="N*m")
    angle = cosim.Output(2, "rad")

    def step(self, t, dt):
        self.torque[:] = self.gain * self.voltage

class Supply(cosim.Agent):
    level: cosim.Vector = cosim.Parameter(2.0, unit="V", size=1)
    feedback = cosim.Input(unit="rad", default=0.0)
    out = cosim.Output(unit="V", immediate=True)

    def step(self, t, dt):
        self.out[:] = self.level
"""
BASE = """
duration = "10 ms"  # café
period = "1 ms"
[agents.motor]
type = "parts.py:Motor"
inputs.voltage = "supply.out"
[agents.supply]
type = "parts.py:Supply"
level = [2.0]
[metrics]
torque = { kind = "final", signal = "motor.torque" }
[expect]
torque = { min = "1 N*m" }
"""


@pytest.fixture
def base(tmp_path):
    (tmp_path / "parts.py").write_text(AGENTS)
    (tmp_path / "base.toml").write_text(BASE)
    return tmp_path / "base.toml"


def test_a_variant_in_another_folder_extends_drops_and_adds_a_delay(base):
    variant = base.parent / "más variants" / "late.toml"
    variant.parent.mkdir()
    variant.write_text(
        'extends = "../base.toml"\ndrop = ["expect"]\n'
        '[agents.motor]\ngain = 0.25\ninputs.voltage.delay = "9 ms"'
    )
    result = cosim.simulate(variant)
    assert result["motor.torque"].values[-2:, 0].tolist() == [0, 0.5]
    assert result.status == "ok"


def test_an_error_names_the_file_that_wrote_the_key(base):
    base.write_text(BASE.replace("level", "levle"))
    (variant := base.with_name("variant.toml")).write_text(
        'extends = "base.toml"\nagents.supply.period = "2 ms"'
    )
    with pytest.raises(cosim.InputError, match=r"base\.toml: agents\.supply\.levle"):
        cosim.check(variant)


def test_files_that_extend_each_other_are_refused(base):
    base.write_text('extends = "other.toml"\n' + BASE)
    base.with_name("other.toml").write_text('extends = "base.toml"')
    with pytest.raises(cosim.InputError, match="base.toml -> other.toml -> base.toml"):
        cosim.check(base)


def test_overrides_reach_elements_and_leave_the_source_alone(base):
    scenario = cosim.Scenario.load(base)
    assert cosim.simulate(scenario, set={"agents.supply.level[0]": "3000 mV"}).metrics == {"torque": 3}
    assert cosim.simulate(scenario).metrics == {"torque": 2}


def test_a_saved_scenario_runs_from_anywhere_with_the_same_digest(base, tmp_path_factory):
    scenario = cosim.Scenario.load(base).set({"agents.motor.period": "300 Hz", "agents.motor.gain": 4})
    scenario.save(saved := tmp_path_factory.mktemp("elsewhere") / "saved.toml")
    assert cosim.simulate(saved).digest == cosim.simulate(scenario).digest


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(base, encoding):
    clean = cosim.simulate(base)
    base.write_bytes(BASE.replace("\n", "\r\n").encode(encoding))
    result = cosim.simulate(base)
    assert result.digest == clean.digest
    assert any("Windows-1252" in warning for warning in result.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"10 ms"', "10 ms", ["not valid TOML", "line 2"]),
        ("duration", "duraton", ["duraton", "'duration'"]),
        ('"10 ms"', '"10 kg"', ["duration", "'kg'"]),
        ('"10 ms"', "-1", ["duration", "above zero"]),
        ('"10 ms"', "1e300", ["duration", "too many ticks"]),
        ('period = "1 ms"', "", ["agents.motor.period", "required"]),
        ("level", "levl", ["agents.supply.levl", "'level'"]),
        ("level = [2.0]", 'peroid = "2 ms"', ["agents.supply.peroid", "'period'"]),
        ("[2.0]", "[2.0, 1.0]", ["agents.supply.level", "has 2 values but needs 1"]),
        ('"parts.py:Motor"', '"lnk"', ["agents.motor.type", "'link'"]),
        ("parts.py:Motor", "parts.py:Moter", ["agents.motor.type", "'Motor'"]),
        ("parts.py:Motor", "part.py:Motor", ["agents.motor.type", "'parts.py'"]),
        ("parts.py:Motor", "no_such_module:Motor", ["agents.motor.type", "No module named"]),
        ('inputs.voltage = "supply.out"', "", ["agents.motor.inputs.voltage", "not wired"]),
        ("inputs.voltage", "inputs.volts", ["agents.motor.inputs.volts", "'voltage'"]),
        ('"supply.out"', '"suply.out"', ["agents.motor.inputs.voltage", "'supply'"]),
        ('"supply.out"', '"supply.oot"', ["agents.motor.inputs.voltage", "'supply.out'"]),
        ('"supply.out"', '"supply.out[1]"', ["agents.motor.inputs.voltage", "elements 0 to 0"]),
        ('"supply.out"', '{ from = "supply.out", dealy = 1 }', ["inputs.voltage.dealy", "'delay'"]),
        ('"supply.out"', '{ from = "supply.out", hold = "lin" }', ["inputs.voltage.hold", "'linear'"]),
        ('"supply.out"', '{ from = "supply.out", initial = [1, 2] }', ["inputs.voltage.initial", "needs 1"]),
        ("level = [2.0]", 'inputs.feedback = "motor.torque"', ["inputs.feedback", "'rad'", "'N*m'"]),
        ("level = [2.0]", 'inputs.feedback = "motor.angle"', ["inputs.feedback", "size 1", "size 2"]),
        ('"motor.torque"', '"motor.tork"', ["metrics.torque.signal", "'motor.torque'"]),
        ('"motor.torque"', '"motor.angle"', ["metrics.torque.signal", "norm = true"]),
        ('"final"', '"finale"', ["metrics.torque.kind", "'final'"]),
        ("torque = { min", "tork = { min", ["expect.tork", "'torque'"]),
        ('"1 N*m"', '"1 m"', ["expect.torque.min", "'m'"]),
        ("[expect]", '[record]\nsignals = ["moter.*"]\n[expect]', ["record.signals", "'motor."]),
        ("[expect]", "[processes.motr]\n[expect]", ["processes.motr", "'motor'"]),
        ("[expect]", '[schedule]\nmethod = "replay"\n[expect]', ["schedule.method", "no joint is on a rig"]),
        ("agents.supply]", 'agents."sup ply"]', ["cannot be a name"]),
    ],
)
def test_bad_input_exits_2_with_file_key_and_remedy(base, capfd, old, new, expected):
    base.write_text(BASE.replace(old, new))
    done = cosim_here(capfd, "check", base)
    assert done.returncode == 2
    assert all(part in done.stderr for part in ["base.toml", *expected]), done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("agents.moter.gain=2", "'motor'"),
        ("agents.motor.gian=2", "'gain'"),
        ("agents.supply.level[3]=2", "elements 0 to 0"),
        ("duration.x=2", "single value"),
        ("realtime=-1", "a factor above zero"),
        ("duration", "KEY=VALUE"),
    ],
)
def test_a_bad_override_stops_a_run_before_it_makes_a_folder(base, capfd, override, expected):
    done = cosim_here(capfd, "run", base, "--set", override, "--out", base.parent / "out", "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (2, "invalid")
    assert expected in done.stderr
    assert not (base.parent / "out").exists()


def test_a_mistake_in_an_agent_file_shows_the_users_line_alone(base, capfd):
    base.with_name("parts.py").write_text(AGENTS + "\nundefined_name\n")
    done = cosim_here(capfd, "check", base)
    assert done.returncode == 2
    assert done.stderr.count('File "') == 1
    assert "NameError" in done.stderr
