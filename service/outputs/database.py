"""The history's SQLite file: its schema, its checks, and every statement."""

import contextlib
import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path

from service.schema import Message

SCHEMA_VERSION = 1
FILE_NAME = "history.sqlite3"

Cursor = tuple[int, int]  # A row's time_us and id, by which a stream's rows are ordered.

_SCHEMA = (
    """CREATE TABLE estimates (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        stream TEXT NOT NULL,
        time_us INTEGER NOT NULL,
        stored_s INTEGER NOT NULL,
        estimate TEXT NOT NULL
    )""",
    "CREATE INDEX by_time ON estimates (stream, time_us)",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)
_PRAGMAS = (
    "auto_vacuum = INCREMENTAL",
    "journal_mode = WAL",
    "synchronous = NORMAL",
    "journal_size_limit = 4194304",
)
_MIN_FILE_BYTES = 512  # SQLite's smallest page.
_BUSY_S = 1.0  # The wait for a lock that another service holds.
_PRUNE_ROWS = 64  # Deleted at a time, so that little more goes than must.
_PRUNE_S = 0.1  # Pruning holds the write lock, so it stops after this and goes on later.
_VACUUM_PAGES = 4096  # Given back to the disk at a time, for the same reason.


class Unusable(Exception):
    """The file must be left as it is. The message says what it is, as in "is damaged"."""


def is_damage(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def check(path: Path) -> None:
    """Read the whole file without writing to it, and raise unless it can be added to."""
    if not path.exists():
        return
    if 0 < path.stat().st_size < _MIN_FILE_BYTES:  # SQLite would take a single byte for a new file.
        raise Unusable("is damaged (it is cut short)")
    with contextlib.closing(_connect(path, "ro")) as connection:
        if _has_schema(connection) and connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise Unusable("is damaged (it fails SQLite's check)")


def read(path: Path, stream: str, after: Cursor, until_us: int, limit: int) -> list[tuple[int, int, bytes]]:
    """Return committed rows as (time_us, id, JSON), oldest first."""
    with contextlib.closing(_connect(path, "ro")) as connection:
        if not _has_schema(connection):
            return []
        return connection.execute(
            "SELECT time_us, id, CAST(estimate AS BLOB) FROM estimates "
            "WHERE stream = ? AND (time_us, id) > (?, ?) AND time_us < ? ORDER BY time_us, id LIMIT ?",
            (stream, *after, until_us, limit),
        ).fetchall()


class Writer:
    """Use it from one thread at a time. SQLite's locks keep several processes apart."""

    def __init__(self, path: Path) -> None:
        self._path, self._connection = path, _connect(path, "rwc")
        try:
            for pragma in _PRAGMAS:
                self._connection.execute(f"PRAGMA {pragma}")
            with self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                for statement in () if _has_schema(self._connection) else _SCHEMA:
                    self._connection.execute(statement)
        except Exception:
            self._connection.close()
            raise

    def check_header(self) -> None:
        """Raise if something has written over the file, which our cache and the log would hide."""
        if self._path.stat().st_size < _MIN_FILE_BYTES:
            raise Unusable("is damaged (it is cut short)")
        try:
            with contextlib.closing(_connect(self._path, "ro&immutable=1")) as without_log:
                without_log.execute("PRAGMA user_version")
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:  # Any other may be a checkpoint under way.
                raise

    def add(self, messages: Sequence[Message]) -> None:
        """Store them all, or none."""
        stored_s = int(time.time())
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            self._connection.executemany(
                "INSERT INTO estimates (stream, time_us, stored_s, estimate) VALUES (?, ?, ?, ?)",
                [(each.stream, each.time_us, stored_s, each.json.decode()) for each in messages],
            )

    def prune(self, max_age_s: float, max_bytes: int) -> None:
        """Delete the rows stored first, for a moment at most.

        Age counts from storing, so that the replay of an old recording is kept like anything else.
        """
        deadline, now = time.monotonic() + _PRUNE_S, time.time()
        oldest = "SELECT id, stored_s FROM estimates ORDER BY id LIMIT ?"
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            while time.monotonic() < deadline:
                used_bytes = (self._ask("page_count") - self._ask("freelist_count")) * self._ask("page_size")
                before_s = float("inf") if used_bytes > max_bytes else now - max_age_s - 1
                if not self._connection.execute(
                    f"DELETE FROM estimates WHERE id IN (SELECT id FROM ({oldest}) WHERE stored_s < ?)",
                    (_PRUNE_ROWS, before_s),
                ).rowcount:
                    break
        if self._ask("page_count") * self._ask("page_size") > max_bytes:
            self._connection.executescript(f"PRAGMA incremental_vacuum({_VACUUM_PAGES})")

    def close(self) -> None:
        self._connection.close()

    def abandon(self) -> None:
        """Close without folding the log into the file, which only the last connection to close does."""
        with contextlib.suppress(sqlite3.Error), contextlib.closing(_connect(self._path, "ro")) as last:
            try:
                last.execute("PRAGMA user_version")
            finally:
                self.close()
        self.close()

    def _ask(self, pragma: str) -> int:
        return int(self._connection.execute(f"PRAGMA {pragma}").fetchone()[0])


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, _BUSY_S, isolation_level=None, check_same_thread=False, uri=True)


def _has_schema(connection: sqlite3.Connection) -> bool:
    """Return False for an empty database, and raise for one that is not a history we can read."""
    version, tables, ours = connection.execute(
        "SELECT (SELECT * FROM pragma_user_version), count(*), total(name = 'estimates') FROM sqlite_master"
    ).fetchone()
    if version > SCHEMA_VERSION:
        raise Unusable(f"has schema version {version}, newer than this release's {SCHEMA_VERSION}")
    if (version or tables) and not (version == SCHEMA_VERSION and ours):
        raise Unusable("is another program's database")
    return bool(tables)
