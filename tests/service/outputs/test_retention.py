"""Services that share a history, and files from earlier versions. The tests move both clocks by hand."""

import contextlib
import shutil
import sqlite3
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from service.outputs import database, migrations, retention, running_time
from service.schema import Message
from service.settings import load_settings

DAY_S = 86_400
RELEASED = Path(__file__).parents[2] / "released"
FREE_PORTS = {"http": "0", "zmq": "tcp://127.0.0.1:*"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / database.FILE_NAME


@pytest.fixture
def clocks(monkeypatch):
    """Stand in for the clocks, in the history's modules alone. `wait` is time that really passes."""

    def wait(seconds):
        clocks.wall_s, clocks.steady_s = clocks.wall_s + seconds, clocks.steady_s + seconds

    clocks = SimpleNamespace(wall_s=time.time(), steady_s=1000.0, wait=wait)
    both = SimpleNamespace(time=lambda: clocks.wall_s, monotonic=lambda: clocks.steady_s)
    for module in (retention, running_time):
        monkeypatch.setattr(module, "time", both)
    return clocks


def opened(path, **flags):
    return contextlib.closing(database.Writer(path, retention.Retention(load_settings(flags, environ={}))))


def run(path, stream="", count=0, size=700, **flags):
    """Be a service that starts, stores some rows, prunes and stops."""
    with opened(path, **flags) as writer:
        for first in range(0, count, 50):
            writer.add([Message(stream, n, b"x" * size) for n in range(first, min(first + 50, count))])
            writer.prune()
        writer.prune()


def kept(path, stream):
    return [row[0] for row in database.read(path, stream, (-1, 0), 2**62, 10**6)]


def sql(path, script):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def ask(path, query):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchall()


def wait_days(path, days):
    """As if some other service had run for so long."""
    sql(path, f"UPDATE clock SET running_s = running_s + {days * DAY_S}")


def counts(path):
    return [ask(path, f"SELECT count(*) FROM {table}")[0][0] for table in retention.TABLES.values()]


def one_of_each(time_us=0):
    return [Message("roof", time_us, b"{}", kind) for kind in retention.TABLES]


@pytest.mark.parametrize("step_days", [45, 20_000, -45, -20_000])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_step_of_the_wall_clock_neither_ages_a_row_nor_keeps_it(path, clocks, step_days, restarts):
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(opened(path))
        writer.add(one_of_each())
        clocks.wait(DAY_S)
        writer.prune()
        clocks.wall_s += step_days * DAY_S
        if restarts:
            stack.close()
            clocks.steady_s = 20.0
            writer = stack.enter_context(opened(path))
        writer.add(one_of_each())
        for days, left in ((0, 2), (28.99, 2), (0.02, 1), (0.98, 1), (0.02, 0)):
            clocks.wait(days * DAY_S)
            writer.prune()
            assert counts(path) == [left] * 3


def test_rows_expire_on_a_machine_that_starts_in_1970_every_day(path, clocks):
    for day in range(6):
        clocks.wall_s = clocks.steady_s = 20.0
        with opened(path, history_days=2.5) as writer:
            writer.add([Message("roof", day, b"{}")])
            clocks.wait(DAY_S)
            writer.prune()
        assert kept(path, "roof") == list(range(max(day - 1, 0), day + 1))


def test_services_that_share_a_file_count_its_time_once(path, clocks):
    with contextlib.ExitStack() as stack:
        writers = []
        for port in (8001, 8002, 8003):  # Each joins when the saved time is behind.
            writers.append(stack.enter_context(opened(path, http=str(port), history_days="100s")))
            writers[-1].prune()
            clocks.wait(3)
        writers[-1].add(one_of_each())
        for second in range(1, 116):
            clocks.wait(1)
            for writer in writers:
                writer.prune()
            assert second > 100 or counts(path) == [1] * 3
        assert counts(path) == [0] * 3


def test_a_size_limit_takes_the_first_stored_whatever_the_clock_said(path, clocks):
    with opened(path, history_max_bytes="100kB") as writer:
        for kind in ("fix", "estimate"):
            writer.add([Message("roof", n, b"x" * 700, kind) for n in range(100)])
            clocks.wait(1)
            clocks.wall_s -= 45 * DAY_S
        writer.prune()
    estimates, _, fixes = counts(path)
    assert estimates == 100 and 0 < fixes < 30


@pytest.mark.parametrize("version", [1, 4])
@pytest.mark.parametrize("wall_s", [20, 4e9])
def test_an_upgrade_keeps_every_row_whatever_the_clock_says_or_said(path, clocks, version, wall_s):
    shutil.copy(RELEASED / {1: "0.1.0", 4: "0.2.0"}[version] / path.name, path)
    assert ask(path, "PRAGMA user_version") == [(version,)]
    sql(path, "UPDATE estimates SET stored_s = iif(id % 2, 20, 4000000000)")
    if version == 4:
        sql(path, f"UPDATE owners SET keep_s = {30 * DAY_S} WHERE id")
    tables = list(retention.TABLES.items())[: 1 if version == 1 else None]

    def rows():
        return [ask(path, f"SELECT id, stream, time_us, {kind} FROM {table}") for kind, table in tables]

    before, clocks.wall_s = rows(), wall_s
    with opened(path, history_days=1) as writer:
        writer.prune()
        clocks.wait(29.99 * DAY_S)
        writer.prune()
        assert before[0] and rows() == before
        clocks.wait(0.02 * DAY_S)
        writer.prune()
    assert counts(path) == [0] * 3


def test_each_services_rows_last_as_long_as_it_asked(path):
    run(path, "long", 3, history_days=30)
    run(path, "short", 3, history_days=1)
    wait_days(path, 29)
    run(path, history_days=1)
    assert (kept(path, "long"), kept(path, "short")) == ([0, 1, 2], [])
    wait_days(path, 2)
    run(path, history_days=60)  # As when the first service comes back, and asks for longer.
    assert kept(path, "long") == [0, 1, 2]
    run(path, history_days=1)
    assert kept(path, "long") == []
    assert ask(path, "SELECT id FROM owners") == [(0,)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"history_max_bytes": "1GB"}, {}),
        ({"http": "8001"}, {"http": "8002"}),
        ({"kraken": "127.0.0.1:5001"}, {"kraken": "127.0.0.1:5002"}),
        (FREE_PORTS, FREE_PORTS),
    ],
)
def test_a_size_limit_takes_only_the_services_own_oldest_rows(path, first, second):
    limit = {"history_max_bytes": "100kB"}
    run(path, "quiet", 100, **limit | first)
    run(path, "busy", 400, **limit | second)
    assert kept(path, "quiet") == list(range(100))
    assert 100 < len(busy := kept(path, "busy")) < 130 and busy == list(range(400 - len(busy), 400))


@pytest.mark.parametrize("size", [300, 700, 900, 2100, 5000])
def test_the_file_keeps_near_its_limit_across_restarts(path, size):
    for _ in range(2):
        run(path, "roof", 1_000_000 // size, size, history_max_bytes="1MB")
    assert path.stat().st_size == pytest.approx(1e6, rel=0.1)


def test_version_1_rows_open_whole_and_expire_by_the_longest_retention(path):
    sql(path, Path(__file__).with_name("history_v1.sql").read_text())
    whole = "SELECT id, stream, time_us, stored_s, estimate FROM estimates WHERE stream = 'roof'"
    before, hasty = ask(path, whole), {"history_days": 1, "history_max_bytes": "64KiB"}
    run(path, "other", 200, **hasty)
    assert len(before) == 1 and ask(path, whole) == before
    assert ask(path, "PRAGMA user_version") == [(migrations.VERSION,)]
    run(path, history_days=365)
    wait_days(path, 364)
    run(path, **hasty)
    assert kept(path, "roof")
    wait_days(path, 2)
    run(path, **hasty)
    assert not kept(path, "roof")


def test_a_migration_that_fails_leaves_the_file_as_it_was(path):
    sql(path, Path(__file__).with_name("history_v1.sql").read_text())
    sql(path, "CREATE INDEX estimates_by_owner ON estimates (id)")  # The step's last statement will fail.
    before = ask(path, "SELECT * FROM sqlite_master, estimates, pragma_user_version")
    with pytest.raises(sqlite3.OperationalError):
        run(path)
    assert ask(path, "SELECT * FROM sqlite_master, estimates, pragma_user_version") == before


def test_every_table_is_under_retention(path):
    run(path)
    tables = ask(path, "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'")
    assert {name for (name,) in tables} == {"owners", "clock", *retention.TABLES.values()}
