import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim_drivers.lockstep import SYNC, Frame, FrameDecoder, Kind

frames = st.builds(
    Frame,
    st.sampled_from(Kind),
    st.integers(0, 2**64 - 1),
    st.integers(0, 2**32 - 1),
    st.lists(st.integers(-(2**31), 2**31 - 1) | st.just(0x5AA5), max_size=4).map(tuple),
)
wires = frames.map(Frame.encode)
flipped = st.builds(
    lambda wire, at: wire[:at] + bytes([wire[at] ^ 4]) + wire[at + 1 :], wires, st.integers(-18, -2)
)
noise = st.lists(st.binary(max_size=6) | st.sampled_from([SYNC, SYNC + b"V\x20"]) | flipped, max_size=6).map(
    b"".join
)
cuts = st.lists(st.integers(0, 200), max_size=12)


def bitwise_crc(data):
    crc = 0xFFFF
    for bit in "".join(f"{byte:08b}" for byte in data):
        crc = (crc << 1 & 0xFFFF) ^ (0x1021 if crc >> 15 != int(bit) else 0)
    return crc


def decode(stream, at):
    decoder, edges = FrameDecoder(), [0, *sorted(at), None]
    return [frame for a, b in zip(edges, edges[1:], strict=False) for frame in decoder.feed(stream[a:b])]


def test_the_documented_frame():
    assert bitwise_crc(b"123456789") == 0x29B1
    body = bytes.fromhex("A5 5A 43 02  40 42 0F 00 00 00 00 00  01 00 00 00  E8 03 00 00  FE FF FF FF")
    wire = body + bitwise_crc(body).to_bytes(2, "little")
    assert Frame(Kind.COUNTS, 1_000_000, 1, (1000, -2)).encode() == wire


@pytest.mark.parametrize("values", [(2**31,), (0,) * 33])
def test_what_does_not_fit_is_refused(values):
    with pytest.raises(ValueError, match="frame"):
        Frame(Kind.COUNTS, 0, 0, values).encode()


@settings(max_examples=80)
@given(st.lists(st.tuples(noise, frames), max_size=3), cuts)
def test_every_sound_frame_is_found_among_any_bytes_and_no_other(pieces, at):
    # The padding completes a false start, as the sender's repeats would.
    stream = b"".join(junk + frame.encode() for junk, frame in pieces) + bytes(150)
    assert decode(stream, at) == [frame for _, frame in pieces]


@settings(max_examples=60)
@given(st.lists(noise | wires, max_size=4).map(b"".join), cuts)
def test_fragments_change_nothing_and_every_checksum_holds(stream, at):
    found = decode(stream, at)
    assert found == decode(stream, [])
    for body in (frame.encode()[:-2] for frame in found):
        assert body + bitwise_crc(body).to_bytes(2, "little") in stream
