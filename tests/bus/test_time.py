"""Logical time, holds, units on wires, and the order at start."""

import numpy as np
import pytest

import cosim
from sample_agents import AsyncCounter, Clock, CompiledCounter, Counter, Relay, pair


def scenario(**keys):
    return cosim.Scenario(**{"duration": "10 ms", "period": "1 ms", **keys})


def test_no_rate_is_rounded():
    rates = scenario(duration="10 s")
    for name, period in {"a": "50 Hz", "b": "60 Hz", "c": "3 kHz", "d": 1 / 60, "e": "1/7 s"}.items():
        rates.add(name, CompiledCounter, period=period)
    result = cosim.simulate(rates)
    steps = {name: agent["steps"] for name, agent in result.summary["agents"].items()}
    assert steps == {"a": 500, "b": 600, "c": 30000, "d": 600, "e": 70}
    assert result["b.y"].t.tolist() == [k / 60 for k in range(601)]


def test_a_step_crosses_three_immediate_agents_in_its_own_tick_and_a_delay_is_exact():
    chain = (
        scenario().add("third", Relay, inputs={"u": "second.y"}).add("second", Relay, inputs={"u": "first.y"})
    )
    chain.add("first", Relay, inputs={"u": "clock.y"}).add("clock", Clock, offset=1)
    chain.add("late", Relay).connect("third.y", "late.u", delay="3 ms", initial=-5)
    result = cosim.simulate(chain)
    sent = result["clock.y"].values[:, 0].tolist()
    assert result["third.y"].values[:, 0].tolist() == sent
    assert result["late.y"].values[:, 0].tolist() == [-5] * 3 + sent[:-3]


def test_a_linear_hold_extrapolates_and_gives_the_slope():
    slow = scenario().add("clock", Clock, period="4 ms", gain=3).add("relay", Relay)
    result = cosim.simulate(slow.connect("clock.y", "relay.u", hold="linear"))
    t = result["relay.y"].t
    np.testing.assert_allclose(result["relay.y"].values[:, 0], np.where(t < 0.004, 0, 3 * t))
    np.testing.assert_allclose(result["relay.slope"].values[:, 0], np.where(t < 0.004, 0, 3))


def test_wires_pick_concatenate_and_convert_each_element():
    mixed = (
        scenario().add("angle", Clock, gain=0, offset=90, unit="deg").add("heat", Clock, gain=0, unit="degC")
    )
    mixed.add("both", Relay, unit=["rad", "K", "m"], inputs={"u": ["angle.y", "heat.y", "5 mm"]})
    mixed.add("picked", Relay, inputs={"u": ["both.y[-1]", "both.y[0:2]"]})
    picked = cosim.simulate(mixed)["picked.y"]
    np.testing.assert_allclose(picked.values[-1], [0.005, np.pi / 2, 273.15])
    assert picked.units == ("m", "rad", "K")


class Named(cosim.Agent):
    names: list[str]
    u = cosim.Input("names", names="{names}", default=0.0)
    y = cosim.Output("names", names="{names}", immediate=True)

    def step(self, t, dt):
        self.y[:] = self.u


def test_named_elements_are_matched_by_name():
    named = scenario().add("one", Named, names=["wrist", "hip"], inputs={"u": [3, 1]})
    named.add("two", Named, names=["knee"], inputs={"u": 2})
    named.add("all", Named, names=["hip", "knee", "wrist"], inputs={"u": ["one.y", "two.y"]})
    assert cosim.simulate(named)["all.y"].values[0].tolist() == [1, 2, 3]
    with pytest.raises(cosim.InputError, match="nothing feeds 'knee' of all.u"):
        cosim.check(named, set={"agents.all.inputs.u": "one.y"})


class Follower(cosim.Agent):
    x = cosim.Input(at_start=True)
    y = cosim.Output()

    def start(self):
        self.y[:] = self.x + 1

    def step(self, t, dt):
        pass


async def test_agents_start_in_the_order_of_their_needs_even_from_an_immediate_output():
    chain = (
        scenario()
        .add("last", Follower, inputs={"x": "middle.y"})
        .add("middle", Follower, inputs={"x": "clock.y"})
    )
    result = await cosim.run(chain.add("clock", Clock, offset=10))
    assert result["last.y"].values[0, 0] == 12


def test_a_cycle_at_start_is_refused():
    with pytest.raises(cosim.InputError, match=r"(?s)cycle at start.*a\.y -> b\.x"):
        cosim.check(pair(Follower, Follower))


def test_an_algebraic_loop_is_refused_with_its_cycle_and_a_delay_mends_it():
    loop = scenario().add("a", Relay, inputs={"u": "b.y"}).add("b", Relay, inputs={"u": "a.y"})
    with pytest.raises(cosim.InputError) as refusal:
        cosim.check(loop)
    assert all(part in str(refusal.value) for part in ("algebraic loop", "a.y -> b.u", "b.y -> a.u", "delay"))
    assert cosim.simulate(loop, set={"agents.a.inputs.u.delay": "1 ms"}).status == "ok"


async def test_plain_async_and_compiled_steps_agree():
    digests = {cosim.simulate(pair(kind, kind)).digest for kind in (Counter, AsyncCounter, CompiledCounter)}
    assert digests == {(await cosim.run(pair(AsyncCounter, CompiledCounter))).digest}
