import math
import struct

import pytest

from cosim_agents.network.datagram import Datagram, Receiver


def datagram(sequence, values=(1.0, 2.0), session=7):
    return Datagram(session, sequence, 0.5, values).encode()


def test_the_documented_layout():
    assert datagram(258).hex(" ", -4) == (
        "43534d31 07000000 02010000 00000000 00000000 0000e03f 00000000 0000f03f 00000000 00000040"
    )


@pytest.mark.parametrize(
    ("data", "sender", "kind"),
    [
        (datagram(5), "a", "stale"),
        (datagram(4), "a", "stale"),
        (b"", "a", "short"),
        (datagram(6)[:-1], "a", "short"),
        (datagram(6, [9]), "a", "short"),
        (datagram(6, [9, 9, 9]), "a", "foreign"),
        (b"hello", "a", "foreign"),
        (b"CSM2" + datagram(6)[4:], "a", "foreign"),
        (datagram(6, [9, math.nan]), "a", "foreign"),
        (struct.pack("<4sIQ3d", b"CSM1", 7, 6, math.inf, 9, 9), "a", "foreign"),
        (datagram(6), "b", "foreign"),
        (datagram(6, session=8), "a", "foreign"),
    ],
)
def test_what_is_dropped_is_counted_and_changes_nothing(data, sender, kind):
    receiver = Receiver(2, timeout=1)
    receiver.take(datagram(5), "a", now=0)
    receiver.take(data, sender, now=0.9)
    assert receiver.counts == {"received": 1, kind: 1}
    assert (receiver.newest, receiver.sender) == ((7, 5, 0.5, (1, 2)), "a")
    assert not receiver.is_alive(1)


def test_after_silence_a_restarted_sender_is_heard_but_an_old_datagram_is_not():
    receiver = Receiver(2, timeout=1)
    receiver.take(datagram(500), "a", now=0)
    receiver.take(datagram(499), "a", now=2)
    assert not receiver.is_alive(2)
    receiver.take(datagram(0, [3, 4], session=8), "b", now=2)
    assert receiver.is_alive(2)
    assert receiver.newest.values == (3, 4)
