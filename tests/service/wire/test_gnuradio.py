import itertools
import json
import random
import struct
from pathlib import Path

import numpy as np
import pytest
import zmq

from service.errors import Rejected, SetupError
from service.ingest import input as ingest
from service.ingest.input import Input
from service.settings import InputSettings, Limits, load_settings
from service.wire.gnuradio import GnuRadioDecoder

CAPTURES = Path(__file__).parents[2] / "data" / "gnuradio"
CASES = json.loads((CAPTURES / "manifest.json").read_text())["cases"]
EXPECTED = (np.arange(64)[:, None] + 1j * np.arange(1, 5)).astype("<c8")


def messages(case):
    return [
        [(CAPTURES / frame["file"]).read_bytes() for frame in each["frames"]]
        for each in CASES[case]["messages"]
    ]


def decoder_for(case):
    return GnuRadioDecoder("gr", 4, interleaved=CASES[case]["vlen"] == 1, key=CASES[case]["key"])


def decode(decoder, messages):
    return [block for frames in messages for block in decoder.decode(list(map(memoryview, frames)))]


def tagged(first_item, samples, *tags):
    header = struct.pack("<HBQQ", 0x5FF0, 1, first_item, len(tags))
    for item, key, value in tags:
        header += struct.pack("<Q", item) + b"\x02" + struct.pack(">H", len(key)) + key + value + b"\x01"
    return [header + samples.tobytes()]


def assert_placed(blocks):
    for block in blocks:
        np.testing.assert_array_equal(block.samples, EXPECTED[block.index : block.index + len(block.samples)])


@pytest.mark.parametrize("case", CASES)
def test_every_capture_decodes_exactly(case):
    blocks = decode(decoder_for(case), messages(case))
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), EXPECTED)
    assert_placed(blocks)
    assert all(block.samples.flags.aligned for block in blocks)
    if case.endswith("tags_on"):
        assert [block.frequency_hz for block in blocks for _ in block.samples] == [433.92e6] * 40 + [
            868e6
        ] * 24
        assert [block.time_ns for block in blocks if block.time_ns] == [1_700_000_000_250_000_000]
        assert {block.sample_rate_hz for block in blocks} == {1e6}


def test_channels_keep_their_places_through_any_loss_or_late_join():
    rng, flat = random.Random(0), EXPECTED.ravel()
    for _ in range(200):
        cuts = sorted({0, 256, *(rng.randrange(256) for _ in range(60))})
        kept = [(a, b) for a, b in itertools.pairwise(cuts) if rng.random() < 0.7]
        decoder = GnuRadioDecoder("gr", 4, interleaved=True)
        decode(decoder, [tagged(0, flat[:4]), tagged(4, flat[4:8])])  # They confirm the form.
        blocks = decode(decoder, [tagged(a, flat[a:b]) for a, b in kept])
        assert_placed(blocks)
        arrived = np.zeros(256, bool)
        for a, b in kept:
            arrived[a:b] = True
        assert sum(len(block.samples) for block in blocks) == arrived.reshape(64, 4).all(axis=1).sum()


def test_a_late_joiner_starts_at_a_whole_snapshot():
    case = "pub_interleave_split_tags_on"
    blocks = decode(decoder_for(case), messages(case)[1:])
    assert blocks[0].index == 26
    assert_placed(blocks)


def rx_time(item, seconds, fraction):
    return item, b"rx_time", b"\x0c" + struct.pack(">IBQBd", 2, 0x0B, seconds, 0x04, fraction)


def rx_rate(item, hz):
    return item, b"rx_rate", struct.pack(">Bd", 0x04, hz)


def test_a_radio_clock_that_was_never_set_gives_no_time():
    (block,) = decode(GnuRadioDecoder("gr", 4), [tagged(0, EXPECTED, rx_time(0, 12, 0.5))])
    assert block.time_ns is None


@pytest.mark.parametrize("seconds", [0, 1_700_000_000])
@pytest.mark.parametrize("rate_tagged", [True, False])
@pytest.mark.parametrize("items", [1, 4], ids=["vector", "interleaved"])
def test_an_overflow_is_a_gap(seconds, rate_tagged, items):
    def stamped(snapshot, fraction):
        item = snapshot * items
        return [rx_time(item, seconds, fraction), *[rx_rate(item, 1000)] * rate_tagged] * 4

    decoder = GnuRadioDecoder("gr", 4, interleaved=items == 4)
    decoder.assumed_rate_hz = 5 if rate_tagged else 1000
    sent = [
        tagged(0, EXPECTED, *stamped(0, 0), *stamped(10, 0.010)),  # As at a retune: nothing is lost.
        tagged(64 * items, EXPECTED, *stamped(70, 0.570)),
        tagged(200 * items, EXPECTED, *stamped(210, 0.711)),  # What ZeroMQ has dropped counts only once.
        tagged(0, EXPECTED, *stamped(0, 0.9)),
    ]
    assert [block.index for block in decode(decoder, sent)] == [0, 10, 64, 570, 700, 711, 0]


@pytest.mark.parametrize(
    "tags",
    [
        [rx_time(10, 1_700_000_000, 0)],
        [rx_time(10, 0, 0)],
        [rx_time(10, 5, 0.010), rx_rate(10, 9000)],
        [rx_rate(10, 9000), rx_time(19, 5, 0.011)],
    ],
    ids=["set to the date", "set back", "a new rate", "a new rate between times"],
)
def test_a_clock_that_is_set_or_a_new_rate_is_no_gap(tags):
    assert_placed(
        decode(GnuRadioDecoder("gr", 4), [tagged(0, EXPECTED, rx_time(0, 5, 0), rx_rate(0, 1000), *tags)])
    )


def test_bare_samples_that_begin_like_a_header_are_samples():
    frame = b"\xf0\x5f\x01" + EXPECTED.tobytes()[3:]
    assert decode(GnuRadioDecoder("gr", 4), [[EXPECTED.tobytes()], [frame]])[1].samples.tobytes() == frame


def test_only_the_exact_key_is_taken():
    data = EXPECTED.tobytes()
    assert len(decode(GnuRadioDecoder("gr", 4, key="a"), [[b"ab", data], [b"a", data]])) == 1


@pytest.mark.parametrize(
    ("options", "sent", "cause"),
    [
        ({}, messages("pub_interleave_split_tags_off"), "--gr-form interleaved"),
        ({}, messages("pub_interleave_tags_on"), "--gr-form interleaved"),
        ({"interleaved": True}, messages("pub_vector_tags_on"), "--gr-form vector --sensors 4"),
        ({"sensors": 2}, messages("pub_vector_tags_on"), "--sensors 4"),
        ({"key": "a"}, messages("pub_vector_tags_on"), "no key"),
        ({"max_message_bytes": 100}, messages("pub_vector_tags_on"), "max_message_bytes"),
        ({}, [[b"a", b"{}", b""]], "--format native"),
        ({}, [[bytes(12)]], "not Complex"),
        ({}, [tagged(0, EXPECTED, (0, b"k", b"\x55"))], "0x55 is unknown"),
        ({}, [tagged(0, EXPECTED, (0, b"k", b"\x08\0\0\0\1" * 5000))], "nested"),
        ({}, [tagged(0, EXPECTED, (0, b"k", b"\x08\xff\xff\xff\xff" + bytes(60_000)))], "50000 values"),
    ],
)
def test_a_wrong_setting_or_message_names_its_cause(options, sent, cause):
    with pytest.raises(Rejected, match=cause):
        decode(GnuRadioDecoder("gr", **{"sensors": 4} | options), sent)


def test_truncated_and_corrupted_messages_decode_or_are_rejected():
    rng, rejected, sent = random.Random(0), 0, {case: messages(case) for case in CASES}
    for case in rng.choices(list(CASES), k=1000):
        decoder = decoder_for(case)
        for *key, frame in sent[case]:
            start = rng.randrange(min(len(frame), rng.choice([20, 600])))
            rest = b"" if rng.random() < 0.2 else rng.randbytes(2) + frame[start + rng.choice([0, 2, 2]) :]
            try:
                for block in decode(decoder, [[*key, frame[:start] + rest]]):
                    assert block.samples.shape[1] == 4 and len(block.samples) and 0 <= block.index < 2**63
                    assert block.sample_rate_hz is None or 0 < block.sample_rate_hz < np.inf
            except Rejected as error:
                assert str(error).isprintable()
                rejected += 1
    assert rejected > 500


def test_the_format_sets_the_socket_unless_told(tmp_path):
    config = tmp_path / "mtdoa.toml"
    config.write_text(
        '[[inputs]]\n[[inputs]]\nformat = "gnuradio"\n'
        '[[inputs]]\nformat = "gnuradio"\nsocket = "pull"\nconnect = false'
    )
    inputs = load_settings({}, config, {}).inputs
    chosen = [(each.socket_type, each.connects) for each in inputs]
    assert chosen == [("pull", False), ("sub", True), ("pull", False)]
    with pytest.raises(SetupError, match="--sensors"):
        Input(inputs[1], Limits())


def open_input(address, **settings):
    return Input(InputSettings(zmq=address, format="gnuradio", sensors=4, **settings), Limits())


def test_the_wrong_socket_type_is_named(until):
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        opened = open_input(f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}")
        with pytest.raises(Rejected, match="--socket pull"):
            until(lambda: opened.read(0.05), timeout_s=5)
        opened.close()


def test_a_connecting_input_recovers_from_a_frame_that_zeromq_drops(until):
    with zmq.Context() as context, context.socket(zmq.PUB) as sink:
        address = f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        opened = Input(
            InputSettings(zmq=address, format="gnuradio", sensors=4), Limits(max_message_bytes=4096)
        )
        until(lambda: sink.send(bytes(32)) or opened.read(0.01))
        sink.send(bytes(2 << 20))
        until(
            lambda: sink.send(bytes(64)) or opened.read(0.01), lambda got: got and len(got[0].samples) == 2, 5
        )
        opened.close()


def test_a_restarted_flowgraph_without_tags_starts_at_channel_0(tmp_path_factory, until):
    address = f"ipc://{tmp_path_factory.mktemp('ipc')}/sink"
    opened = open_input(address, socket="pull", gr_form="interleaved")
    for _ in range(2):
        with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
            sink.sndtimeo = 10_000
            sink.bind(address)
            sink.send(EXPECTED.ravel()[:101].tobytes())
            (block,) = until(lambda: opened.read(0.05))
        assert block.index == 0
        assert_placed([block])
        for _ in range(4):  # As the worker does while the flowgraph is down.
            assert not opened.read(0.05)
    opened.close()


def test_the_rate_setting_measures_an_overflow(until):
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        address = f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        flags = {"zmq": address, "format": "gnuradio", "socket": "pull", "sensors": 4, "sample_rate_hz": "1k"}
        settings = load_settings(flags, None, {})
        opened = ingest.open_input(settings.inputs[0], settings)
        sink.sndtimeo = 10_000
        sink.send_multipart(tagged(0, EXPECTED, rx_time(0, 3, 0), rx_time(10, 4, 0)))
        assert [block.index for block in until(lambda: opened.read(0.05))] == [0, 1000]
        opened.close()
