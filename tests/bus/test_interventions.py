"""Writing inputs, injecting faults, and running until a condition."""

import numpy as np
import pytest

import cosim
from sample_agents import Clock, CompiledCounter, Relay, Troublemaker, pair


def clock_and_relay(**connection):
    scenario = cosim.Scenario(duration="1 s", period="1 ms").add("clock", Clock, unit="rad")
    return scenario.add("relay", Relay, inputs={"u": [{"from": "clock.y", **connection}, "clock.y"]})


async def test_each_fault_acts_from_its_time_until_released(cosim_session):
    session = await cosim_session(clock_and_relay(hold="linear"), placement="split")
    for at, fault, value in ((0.1, "stuck", None), (0.3, "offset", "90 deg"), (0.5, "dropout", None)):
        await session.run_until(at)
        await session.inject("relay.u[0]", fault, value)
        await session.run_for("0.1 s")
        await session.release("relay.u")
    await session.run_until(0.7)
    await session.write("relay.u", [7, 8])
    result = await session.finish()
    t, y = result["relay.y"].t, result["relay.y"].values
    expected = np.column_stack([t, t])
    expected[100:200, 0], expected[500:600, 0], expected[700:] = 0.1, 0.499, [7, 8]
    expected[300:400, 0] += np.pi / 2
    assert y == pytest.approx(expected, abs=1e-15)
    assert result["relay.slope"].values[[150, 250, 350], 0] == pytest.approx([0, 1, 1])
    assert [each["t"] for each in result.summary["interventions"]][:2] == [0.1, 0.2]


async def test_a_random_dropout_is_the_same_in_any_placement_and_after_a_restore(cosim_session):
    digests = []
    for placement in ("single", "split"):
        session = await cosim_session(clock_and_relay(), placement=placement)
        await session.inject("relay.u", "dropout", 0.3)
        await session.run_until(0.5)
        if placement == "split":
            saved = await session.save()
            await session.write("relay.u", 0)
            await session.run_for(0.1)
            await session.restore(saved)
        result = await session.finish()
        digests.append(result.digest)
    y = result["relay.y"]
    assert digests[0] == digests[1]
    assert np.mean(y.values[:, 0] != y.t) == pytest.approx(0.3, abs=0.05)


async def test_an_unwired_input_of_a_compiled_agent_is_written_and_a_condition_stops_at_its_step(
    cosim_session,
):
    scenario = cosim.Scenario(duration="1 s", period="1 ms").add("a", CompiledCounter)
    session = await cosim_session(scenario.add("clock", Clock), placement="single")
    await session.run_until(lambda s: s.read("clock.y") > 0.0105)
    assert session.time == 0.012  # The sample stamped 11 ms is made by the step at 11 ms.
    await session.inject("a.x", "offset", 4)
    await session.run_for(0.003)
    await session.release("a.x")
    with pytest.raises(cosim.NotReached, match=r"to t = 0.02 s.\n  a.y = \[1.\]"):
        await session.run_until(lambda s: s.read("a.y") < 0, timeout="5 ms")
    assert session.recording["a.y"].values[12:17, 0].tolist() == [1, 5, 5, 5, 1]
    for arguments, message in (
        (("a.y", "stuck"), "not an input. Did you mean 'a.x'"),
        (("a.x", "stuk"), "Did you mean 'stuck'"),
        (("a.x", "offset"), "needs a value"),
        (("a.x", "dropout", 2), "from 0 to 1"),
        (("a.x[3]", "stuck"), "size is 1"),
    ):
        with pytest.raises(cosim.InputError, match=message):
            await session.inject(*arguments)
    result = await session.finish()
    assert result.status == "ok"


def test_time_is_put_down_to_the_agent_that_spent_it():
    timing = cosim.simulate(pair(second=CompiledCounter), set={"agents.a.nap": 0.002}).summary["timing"]
    process = timing["processes"]["main"]
    assert timing["agents"].keys() == {"a", "b"} and min(timing["agents"].values()) > 0
    assert timing["agents"]["a"] <= process["total"] and process["waiting"] == 0
    assert process["stepping"] == pytest.approx(sum(timing["agents"].values()))


async def test_a_call_reaches_the_agent_between_two_steps(cosim_session):
    scenario = {"duration": 1, "period": 0.1, "agents": {"t": {"type": Troublemaker}}}
    session = await cosim_session(scenario)
    assert await session.call("t", "divide", 4) == 0.25
    for agent, method in (("u", "divide"), ("t", "multiply")):
        with pytest.raises(cosim.InputError, match=f"no (agent '{agent}'|method '{method}')"):
            await session.call(agent, method)
