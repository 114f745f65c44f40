"""Whatever is given for whatever setting, the answer is one short line of our own."""

import json
import re

import pytest

from service.errors import SetupError
from service.settings import InputSettings, Limits, Settings, StreamSettings, load_settings
from service.settings.fields import declared
from service.settings.loading import changed_settings

WRONG = [
    "?",
    "",
    "1,5",
    "~x",
    "a\0",
    "9" * 5000,
    10**400,
    1e308,
    1e-320,
    -1,
    0.5,
    True,
    [],
    [1],
    [[1, {}]],
    {"a": 1},
]


@pytest.mark.parametrize("section", [Settings, InputSettings, Limits, StreamSettings])
def test_no_value_gives_a_traceback_or_pydantics_words(section):
    causes = []
    for name in declared(section):
        for value in WRONG:
            try:
                load_settings({name: value}, environ={}).data_folder()
            except SetupError as error:
                causes.append(str(error))
    assert len(causes) > len(WRONG)
    assert [
        each for each in causes if re.search(r"Input should|should have|Value error|used here|\n", each)
    ] == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"interval": "0"}, "interval: give at least 0.001, not 0"),
        ({"max_streams": "1.5"}, "max_streams: give a whole number"),
        ({"array": "ring"}, "array: give 'ula', 'uca' or 'planar', not 'ring'"),
        ({"speed": "1e-320"}, "speed: give at least"),
        ({"calibration": "~cal.json"}, "cannot read ~cal.json"),
        ({"token": ["secret"]}, "^token: give text, in quotes$"),
    ],
)
def test_the_line_says_what_belongs_there(flags, cause):
    with pytest.raises(SetupError, match=cause):
        load_settings(flags, environ={})


def test_a_calibrations_fault_is_placed(tmp_path):
    channels = [
        {"channel": 0, "gain_db": 0, "phase_deg": 0},
        {"channel": 1, "gain_db": 0, "phase_deg": "1,5"},
    ]
    (path := tmp_path / "cal.json").write_text(json.dumps({"version": 1, "channels": channels}))
    with pytest.raises(SetupError, match=r"cal.json: channels\[1\]: phase_deg: give a number"):
        load_settings({"calibration": path}, environ={})


@pytest.mark.parametrize(
    "text", ["[" + ".".join("a" * 3000) + "]", "a = " + "[" * 3000, "a = " + "[" * 99 + "]" * 99], ids=len
)
def test_deep_nesting_is_refused(tmp_path, text):
    (path := tmp_path / "a.toml").write_text(text)
    with pytest.raises(SetupError, match="nested"):
        load_settings({}, path, {})


def test_a_deeply_nested_change_is_refused():
    with pytest.raises(SetupError, match="nested"):
        changed_settings(StreamSettings(), {"window": json.loads("[" * 99 + "]" * 99)})
