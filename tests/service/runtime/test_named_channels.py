import pytest

from clients.sender import Sender
from service.block import Block
from service.errors import SetupError
from service.runtime.budget import Budget
from service.runtime.roster import Roster
from service.runtime.worker import Worker
from service.settings import load_settings


def settings_from(tmp_path, text):
    (config := tmp_path / "mtdoa.toml").write_text(text)
    return load_settings({"zmq": "tcp://127.0.0.1:*"}, config, {})


def test_channels_share_a_feed_and_fail_alone(kernels, tmp_path, plane_wave, until):
    settings = settings_from(
        tmp_path,
        """
        interval = 0.01
        streams.broken = {from_stream = "radio", spacing_m = 0.1}
        streams.half = {from_stream = "radio"}
        streams.quarter = {from_stream = "radio", spacing = 0.25}
        streams.copy = {from_stream = "kept"}
        streams.kept = {}
        """,
    )
    worker = Worker(settings.inputs[0], settings, Budget(settings.limits), lambda fresh: None)
    worker.start()
    try:
        for name in ("radio", "kept", "half"):
            with Sender(worker.report().address, name) as sender:
                sender.send(plane_wave(14.4775, 5000))
        report = until(
            worker.report,
            lambda report: (
                report.rejected_messages == 2 and sum(bool(s.measurement) for s in report.streams) == 4
            ),
        )
    finally:
        worker.stop()
    streams = {stream.name: stream for stream in report.streams}
    broken = streams.pop("broken")
    assert "frequency" in broken.last_error and broken.counters.rejected_blocks == 1
    angles = {name: stream.measurement.result.aoa_deg for name, stream in streams.items()}
    assert angles == pytest.approx({"half": 14.48, "quarter": 30, "copy": 14.48, "kept": 14.48}, abs=0.3)
    assert {(each.counters.blocks, each.counters.rejected_blocks) for each in streams.values()} == {(1, 0)}


def test_a_channel_with_no_room_holds_up_no_other(tmp_path, plane_wave):
    text = 'max_streams = 1\nstreams.a.from_stream = "radio"\nstreams.b.from_stream = "radio"'
    settings = settings_from(tmp_path, text)
    roster = Roster(settings, Budget(settings.limits, settings.streams))
    for index in (0, 2000):
        refusal = roster.deliver(Block("radio", plane_wave(0), index), now=0)
        assert refusal.stream == "b" and "max_streams = 1" in str(refusal)
    assert [(name, each.report(0).counters.blocks) for name, each in roster.streams.items()] == [("a", 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('from_stream = "a"', "every stream's default"),
        ('streams.a.from_stream = "a"', "itself as from_stream"),
        ('streams.a.from_stream = "b"\nstreams.b.from_stream = "a"', "itself comes from"),
        ('streams.a.from_stream = "b"\nstreams.b.from_stream = "c"', "itself comes from 'c'"),
        ('streams.a.from_stream = "b c"', "stream name"),
    ],
)
def test_a_feed_that_cannot_work_is_refused(tmp_path, text, cause):
    with pytest.raises(SetupError, match=cause):
        settings_from(tmp_path, text)
