import json
import random

import numpy as np
import pytest

from service.block import Block
from service.errors import Rejected
from service.wire.native import NativeDecoder, encode

HEADER = {"v": 1, "dtype": "cf32_le", "shape": [3, 2], "index": 7}


def decode(*frames):
    return NativeDecoder().decode([memoryview(frame) for frame in frames])[0]


def message(name=b"a", data=bytes(48), **changes):
    return name, json.dumps(HEADER | changes).encode(), data


@pytest.mark.parametrize("layout", ["snapshot", "channel"])
@pytest.mark.parametrize(
    ("dtype", "part", "zero", "scale"),
    [
        ("cf32_le", "<f4", 0, 1),
        ("cf64_le", "<f8", 0, 1),
        ("ci16_le", "<i2", 0, 32768),
        ("ci8", "i1", 0, 128),
        ("cu8", "u1", 127.5, 128),
    ],
)
def test_every_type_and_layout_decodes_exactly_from_a_misaligned_frame(dtype, part, zero, scale, layout):
    parts = np.arange(12).reshape(3, 2, 2) * 10 - (0 if dtype == "cu8" else 60)
    stored = (parts if layout == "snapshot" else parts.transpose(1, 0, 2)).astype(part).tobytes()
    block = decode(*message(data=memoryview(b"x" + stored)[1:], dtype=dtype, layout=layout, unknown=[1]))
    np.testing.assert_array_equal(block.samples, (parts - zero) @ [1, 1j] / scale)
    assert block.samples.flags.aligned
    assert (block.stream, block.index) == ("a", 7)


@pytest.mark.parametrize(("part", "scale"), [("<f4", 1), (">f8", 1), ("<i2", 32768)])
def test_real_samples_and_clipping_round_trip(part, scale):
    samples = np.arange(-6, 6).reshape(6, 2)
    name, header, data = encode(Block("a", samples.astype(part), 0, clipped=(1,)))
    block = decode(name, header, data.tobytes())
    np.testing.assert_array_equal(block.samples, samples / scale)
    assert (block.samples.dtype.kind, block.clipped) == ("f", (1,))


def test_encoding_round_trips_strided_big_endian_samples():
    samples = (np.arange(12).reshape(3, 4) * (1 + 2j)).astype(">c16").T
    name, header, data = encode(Block("a.b", samples, 5, 123, 48000.0, 1e9))
    block = decode(name, header, data.tobytes())
    np.testing.assert_array_equal(block.samples, samples)
    assert (block.index, block.time_ns, block.sample_rate_hz, block.frequency_hz) == (5, 123, 48000, 1e9)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (message()[:2], "3 frames"),
        ((*message(), b""), "3 frames"),
        (message(name=b""), "stream name"),
        (message(name=b"a\n"), "stream name"),
        (message(name=b"a" * 65), "stream name"),
        (message(name=b"\xff\x1b[2J"), "stream name"),
        ((b"a", b"{", b""), "bad header"),
        ((b"a", b"[]", b""), "bad header"),
        ((b"a", b'{"x":' + b"[" * 4000, b""), "bad header"),
        (message(v=2), "version 2"),
        (message(dtype="cf16"), "cf32_le"),
        (message(clipped=[2]), "clipped names channel 2"),
        (message(clipped=[-1]), "clipped"),
        (message(index=-1), "index"),
        (message(index=2**70), "index"),
        (message(layout="rows\x1b"), "layout"),
        (message(sample_rate_hz=0), "sample_rate_hz"),
        (message(frequency_hz=float("nan")), "bad header"),
        (message(shape=[6, 1]), "max_sensors"),
        (message(shape=[1, 65]), "max_sensors"),
        (message(shape=[0, 2], data=b""), "no snapshots"),
        (message(shape=[2**62, 4], data=b""), "bytes"),
        (message(data=bytes(47)), "48 bytes"),
        (message(note="x" * 4096), "max_header_bytes"),
    ],
)
def test_a_malformed_message_names_its_cause(frames, cause):
    with pytest.raises(Rejected, match=cause) as caught:
        decode(*frames)
    assert str(caught.value).isprintable()


def test_corrupted_messages_decode_or_are_rejected():
    rng, rejected = random.Random(0), 0
    for _ in range(3000):
        frames = [bytearray(frame) for frame in message(time_ns=1, sample_rate_hz=1e6, layout="channel")]
        frame = rng.choice(frames)
        start = rng.randrange(len(frame))
        frame[start : start + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
        try:
            assert decode(*frames).samples.shape == (3, 2)
        except Rejected:
            rejected += 1
    assert rejected > 1000
