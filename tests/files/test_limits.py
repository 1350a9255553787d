"""Real use lies well inside every limit, and past one comes a message."""

import pytest

import cosim
from cosim.scenario.document import parse_overrides
from cosim.tables import read_table
from cosim_agents.mechanics import xacro_files
from cosim_agents.mechanics.tree import Tree
from cosim_agents.mechanics.urdf import read_urdf


def scenario(agents, duration=1):
    return {"duration": duration, "period": 0.001, "agents": agents}


def chain(joints):
    """Made by a macro that calls itself."""
    return f"""<robot><link name="l0"/><xacro:macro name="chain" params="n"><xacro:if value="${{n}}">
    <link name="l${{n}}"/><joint name="j${{n}}" type="continuous"><parent link="l${{n - 1}}"/>
    <child link="l${{n}}"/></joint><xacro:chain n="${{n - 1}}"/></xacro:if></xacro:macro>
    <xacro:chain n="{joints}"/></robot>"""


def test_real_use_is_inside_the_limits(tmp_path):
    agents = {f"g{i}": {"type": "gain", "gain": 1, "inputs": {"u": 1}} for i in range(1000)}
    agents["wide"] = {"type": "constant", "value": 1, "size": 10_000}
    agents["late"] = {"type": "gain", "gain": 1, "inputs": {"u": {"from": "wide.y", "delay": "5 s"}}}
    plan = cosim.check(scenario(agents, 10)).plan
    assert (len(plan.processes), plan.signals[-1].size, plan.signals[-2].depth) == (1002, 10_000, 5003)
    (tmp_path / "chain.xacro").write_text(chain(150))
    assert len(Tree(tmp_path / "chain.xacro").joints) == 150


WIDE = {"type": "constant", "value": 1, "size": 100_000}


@pytest.mark.parametrize(
    ("agents", "said"),
    [
        (dict.fromkeys(map("a{}".format, range(100_001)), 0), "agents: there are 100,001.*100,000"),
        ({"a": {"type": "constant", "value": 1, "size": 10**12}}, "agents.a.size.*up to 1,000,000"),
        (
            {"a": WIDE, "b": {"type": "gain", "gain": 1, "inputs": {"u": ["a.y"] * 9999}}},
            "inputs.u: joins more",
        ),
        (
            {
                "a": WIDE,
                "b": {"type": "gain", "gain": 1, "size": 1, "unit": "m", "inputs": {"u": ["a.y"] * 9999}},
            },
            "joins",
        ),
        (
            {"a": WIDE, "b": {"type": "gain", "gain": 1, "inputs": {"u": {"from": "a.y[0]", "delay": 100}}}},
            "agents.b.inputs.u: with this delay, 74.5 GiB",
        ),
        ({"a": {"type": "constant", "value": "1 m*9^9^9"}}, "is not a unit"),
        (dict.fromkeys(map("a{}".format, range(1000)), WIDE), "^agents: .*limit of 30,000,000 values"),
        ({"a": {"type": "constant", "value": "1" * 5000}}, "longer than"),
        ({"a": {"type": "constant", "value": 10**400}}, "too large"),
    ],
)
def test_a_scenario_past_a_limit(agents, said):
    with pytest.raises(cosim.InputError, match=said):
        cosim.check(scenario(agents, 1000))


@pytest.mark.parametrize("limit", ["scenario.loading.MAX_PORT_VALUES", "planning.placement.MAX_PROCESSES"])
def test_limits_on_all_agents_together(monkeypatch, limit):
    monkeypatch.setattr(f"cosim.{limit}", 2)
    cosim.check(scenario(dict.fromkeys("ab", {"type": "constant", "value": 1})))
    with pytest.raises(cosim.InputError, match="limit (of|is) 2"):
        cosim.check(scenario(dict.fromkeys("abc", {"type": "constant", "value": 1})))


def test_state_past_the_limit():
    class Hoard(cosim.Component):
        table = cosim.State((10**6, 10**6))

    with pytest.raises(cosim.InputError, match="limit is 8 GiB"):
        cosim.build(Hoard)


@pytest.mark.parametrize(("read", "mebibytes"), [(cosim.check, 64), (read_urdf, 64), (read_table, 256)])
def test_a_file_past_the_limit(tmp_path, read, mebibytes):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(mebibytes * 2**20 + 1)
    with pytest.raises(cosim.InputError, match=f"limit of {mebibytes} MiB"):
        read(tmp_path / "big")


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 70 + "]" * 70,
        "a = " + "{b = " * 9999,
        "a." * 99_999 + "a = 1",
        "[" + '"a".' * 99_999 + "a]",
    ],
    ids=["lists", "tables", "key", "heading"],
)
def test_toml_nested_past_the_limit(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(cosim.InputError, match="deep.toml: nests .* limit of 64"):
        cosim.check(tmp_path / "deep.toml")


def test_overrides_and_python_data_nested_past_the_limit():
    endless = {}
    endless["a"] = endless
    for overrides in (parse_overrides(["a." * 9999 + "a=1"]), {"agents": endless}):
        with pytest.raises(cosim.InputError, match="limit of 64"):
            cosim.check(scenario({}), set=overrides)


def test_a_chain_of_variants_past_the_limit(tmp_path):
    (tmp_path / "0.toml").write_text('duration = 1\nperiod = 1\nagents.a = { type = "constant", value = 1 }')
    for i in range(1, 66):
        (tmp_path / f"{i}.toml").write_text(f'extends = "{i - 1}.toml"')
    assert cosim.check(tmp_path / "64.toml").name == "64"
    with pytest.raises(cosim.InputError, match="65.toml rests on more than the limit of 64"):
        cosim.check(tmp_path / "65.toml")


def doubling(first, step):
    return first + "".join(step.format(i + 1, i) for i in range(40))


ENTITIES = doubling('<!ENTITY e0 "1">', '<!ENTITY e{0} "&e{1};&e{1};">')
MACROS = doubling(
    '<xacro:macro name="m0"/>', '<xacro:macro name="m{0}"><xacro:m{1}/><xacro:m{1}/></xacro:macro>'
)
PROPERTIES = doubling(
    '<xacro:property name="p0" value="x"/>', '<xacro:property name="p{0}" value="${{p{1}}}${{p{1}}}"/>'
)
JOINT = '<link name="{0}"/><joint name="{0}" type="prismatic"><parent link="o"/><child link="{0}"/></joint>'
ROBOTS = {
    "nest deeper than the limit": "<robot>" + "<a>" * 9999,
    "limit of 200,000 elements": "<robot>" + "<a/>" * 200_000,
    "entities expand": f'<!DOCTYPE robot [{ENTITIES}]><robot name="&e40;"/>',
    "is another file": '<!DOCTYPE robot [<!ENTITY e SYSTEM "part.xml">]><robot>&e;</robot>',
    "elements and substitutions": f"<robot>{MACROS}<xacro:m40/></robot>",
    "a value grows": f'<robot>{PROPERTIES}<link name="${{p40}}"/></robot>',
    "macros and includes nest": '<robot><xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/></robot>',
    "2,001 joints": f'<robot><link name="o"/>{"".join(map(JOINT.format, range(2001)))}</robot>',
}


@pytest.mark.parametrize("said", ROBOTS)
def test_a_robot_past_a_limit(tmp_path, monkeypatch, said):
    monkeypatch.setattr(xacro_files, "MAX_STEPS", 5000)
    (tmp_path / "robot.urdf").write_text(ROBOTS[said])
    with pytest.raises(cosim.InputError, match=said):
        Tree(tmp_path / "robot.urdf")


def test_a_modest_entity_is_read(tmp_path):
    (tmp_path / "a.urdf").write_text(
        '<!DOCTYPE robot [<!ENTITY n "a">]><robot><link name="&n;&amp;"/></robot>'
    )
    assert read_urdf(tmp_path / "a.urdf").root == "a&"
