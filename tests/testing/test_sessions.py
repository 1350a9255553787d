"""What a test can do with `cosim_session`."""

import pytest

import cosim
from cosim.testing import assert_matches
from sample_agents import Clock, Relay, Troublemaker


def chain():
    scenario = cosim.Scenario(duration=1, period=0.1).add("clock", Clock, unit="rad")
    scenario.add("relay", Relay, unit="rad", inputs={"u": "clock.y"})
    return scenario.metric("lag", "peak", "relay.y", minus="clock.y").expect("lag", max="1 deg")


@pytest.fixture(scope="module")
def saved():
    return cosim.run_sync(chain(), placement="single")


async def test_a_replayed_run_matches_the_saved_one_until_a_fault(cosim_session, saved):
    session = await cosim_session(chain(), replay={"clock": saved.folder}, placement="single")
    await session.run_until(0.5)
    assert_matches(session, saved.folder)
    await session.inject("relay.u", "stuck")
    with pytest.raises(
        AssertionError, match=r"lag is 0.4 rad, .*\n  relay.y - clock.y is -0.4 rad at t = 0.9 s"
    ):
        await session.assert_expectations()
    assert "from t = 0.5 s: stuck on relay.u" in cosim_session.describe()
    assert_matches(session, saved, atol={"relay.y": "23 deg"})
    assert_matches(session, saved, signals="clock.*")
    assert_matches(session, saved, until="0.5 s")
    with pytest.raises(
        AssertionError, match=r"t = 0.7 s, relay.y is 0.5 against 0.7\n.*off by 0.4 rad at t = 0.9 s"
    ):
        assert_matches(session, saved, rtol=0.2)


async def test_an_agent_is_replaced_by_one_from_a_file_beside_the_test(cosim_session, tmp_path):
    new = {"type": "../sample_agents.py:Clock", "unit": "rad", "gain": 2}
    changes = {"agents.clock.offset": 1, "duration": 0.5}
    session = await cosim_session(
        chain(), replace={"clock": new}, set=changes, out=tmp_path, placement="split"
    )
    result = await session.assert_expectations()
    assert result["relay.y"].values[:, 0] == pytest.approx([1, 1.2, 1.4, 1.6, 1.8])
    assert result is await session.finish() and cosim.load(tmp_path).status == "ok"
    with pytest.raises(cosim.InputError, match="session has ended"):
        await session.run_to_end()
    with pytest.raises(cosim.InputError, match="already holds a run"):
        await cosim_session(chain(), out=tmp_path)
    with pytest.raises(cosim.InputError, match="replace.clock: needs a type"):
        await cosim_session(chain(), replace={"clock": {"gain": 2}})


async def test_a_failed_run_keeps_its_data_and_never_meets_its_expectations(cosim_session):
    session = await cosim_session(chain().add("bad", Troublemaker, trouble="nan", at=0.3))
    with pytest.raises(cosim.RunError, match=r"bad.y\[1\]") as failure:
        await session.finish()
    assert failure.value.result["clock.y"].count >= 3
    with pytest.raises(cosim.RunError, match=r"bad.y\[1\]"):
        await session.assert_expectations()
