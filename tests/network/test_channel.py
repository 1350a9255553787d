import numpy as np
import pytest

import cosim
from cosim_agents.network.channel import Channel


def send_ticks(duration=20, seed=0, **parameters):
    """Each packet carries the number of the tick at which it was sent."""
    scenario = cosim.Scenario(duration=duration, period="1 ms", seed=seed).add("tick", "ramp", slope=1000)
    result = cosim.simulate(scenario.add("net", "channel", inputs={"u": "tick.y"}, **parameters))
    ports = {name[4:]: result[name].values[:, 0] for name in result if name.startswith("net.")}
    return {**ports, "y": np.rint(ports["y"])}


@pytest.mark.parametrize(("delay", "ticks"), [(0, 0), ("9 ms", 9), ("350 ms", 350), ("2.2 ms", 3)])
def test_a_plain_delay_is_exact(delay, ticks):
    net, now = send_ticks(1, delay=delay, initial=-1), np.arange(1000)
    np.testing.assert_array_equal(net["y"], np.maximum(now - ticks, -1))
    np.testing.assert_array_equal(net["alive"], now >= ticks)
    np.testing.assert_allclose(net["age"][ticks:], ticks / 1000)


def test_before_the_first_packet_it_gives_the_first_input():
    scenario = cosim.Scenario(duration=0.01, period="1 ms").add(
        "net", "channel", delay=1, inputs={"u": [4, 5]}
    )
    assert cosim.simulate(scenario)["net.y"].values.tolist() == [[4, 5]] * 10


def test_loss_has_its_rate_and_the_last_value_is_held():
    net = send_ticks(loss=0.3)
    arrived = np.diff(net["lost"], prepend=0) == 0
    assert arrived.mean() == pytest.approx(0.7, abs=0.015)
    np.testing.assert_array_equal(net["y"], np.maximum.accumulate(np.arange(20_000) * arrived))


def test_jitter_stays_in_its_range_and_stale_packets_are_counted_and_dropped():
    net = send_ticks(delay="20 ms", jitter="10 ms")
    lag = (np.arange(20_000) - net["y"])[30:]
    assert (lag.min(), net["lost"][-1]) == (21, 0)
    assert 26 < lag.max() <= 30
    assert (np.diff(net["y"]) >= 0).all()
    # In order is a packet of d ticks that none of the next d - 1 overtakes.
    in_order = np.mean([np.prod([1 - max(d - k - 1, 0) / 10 for k in range(1, d)]) for d in range(1, 11)])
    assert net["received"][-1] / 20_000 == pytest.approx(in_order, abs=0.015)
    assert 20_000 - 30 <= net["received"][-1] + net["stale"][-1] <= 20_000 - 21


def test_reordering_shows_when_stale_packets_are_kept():
    dropped, kept = (send_ticks(reorder=0.1, drop_stale=drop) for drop in (True, False))
    assert dropped["stale"][-1] / 20_000 == pytest.approx(0.1, abs=0.01)
    assert (np.diff(dropped["y"]) >= 0).all()
    assert (np.diff(kept["y"]) < 0).any()


def test_an_outage_makes_the_link_silent_after_its_timeout():
    net = send_ticks(1, delay="10 ms", outages=[[0.3, 0.6]], timeout="50 ms")
    assert np.flatnonzero(np.diff(net["alive"])).tolist() == [9, 358, 609]
    assert (net["y"][309:610] == 299).all()
    assert net["lost"][-1] == 300


def test_the_seed_decides_the_faults():
    first, again, other = (send_ticks(1, seed, loss=0.5, jitter=0.01)["y"].tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_packets_in_flight_are_saved_and_restored():
    channel = cosim.build(Channel, delay=0.005, jitter=0.01, loss=0.2)

    def play(ticks):
        for tick in ticks:
            channel.u[0] = tick
            cosim.compiled(channel.step)(tick / 1000, 0.001)
            yield channel.y[0]

    list(play(range(50)))
    saved, first = channel.save(), list(play(range(50, 100)))
    channel.restore(saved)
    assert list(play(range(50, 100))) == first


@pytest.mark.parametrize(
    ("key", "value"),
    [("loss", 10), ("delay", -1), ("delay", np.inf), ("outages", [[2, 1]]), ("outages", [2, 3])],
)
def test_bad_parameters_are_refused_by_key(key, value):
    with pytest.raises(cosim.InputError, match=f"net.{key}"):
        send_ticks(**{key: value})
