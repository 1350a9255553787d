"""How the coordinator sizes its grants, on a clock that the test owns."""

from types import SimpleNamespace

import pytest

import cosim
from cosim.coordinator import coordinator
from sample_agents import pair


async def grants(monkeypatch, round_trip, step_seconds, **keys):
    now, granted = [0.0], [0]

    async def ask_each(request_for):
        granted.append(request_for("a").until)
        stepping = (granted[-1] - granted[-2]) * step_seconds
        now[0] += stepping + round_trip
        return [stepping]

    monkeypatch.setattr(
        coordinator, "time", SimpleNamespace(perf_counter=lambda: now[0], monotonic=lambda: now[0])
    )
    plan = cosim.check(pair(duration=100), set=keys).plan
    await coordinator.Coordinator(plan, SimpleNamespace(ask_each=ask_each)).advance(plan.end)
    return [after - before for before, after in zip(granted, granted[1:], strict=False)]


@pytest.mark.parametrize(("round_trip", "step_seconds"), [(0.001, 1e-4), (0.2, 5e-4), (0.5, 1e-3)])
async def test_barriers_take_a_small_share_however_slow_the_link(monkeypatch, round_trip, step_seconds):
    sizes = await grants(monkeypatch, round_trip, step_seconds)
    assert len(sizes) * round_trip < 0.1 * sum(sizes) * step_seconds
    assert max(sizes) < sum(sizes) / 5


async def test_a_scenario_can_fix_the_grant(monkeypatch):
    assert await grants(monkeypatch, 0.2, 1e-4, grant="1 s") == [1000] * 100
