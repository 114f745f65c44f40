"""Whose each stored row is, and when it goes. Every call is made within a write transaction."""

import json
import sqlite3
import time
import uuid
from collections.abc import Sequence

from service.outputs.running_time import SAVED_EVERY_S, RunningTime
from service.settings import Settings

# By kind of event. Each has the columns id, owner, running_s, stored_s and bytes, and an index on owner.
TABLES = {"estimate": "estimates", "transmission": "transmissions", "fix": "fixes"}

_NOBODY = 0  # The owner of rows from before there were owners.
_DAY_S = 86_400
_STAMP_LAG_S = SAVED_EVERY_S + 1  # A row's stamp may be from a service that is behind, and is rounded down.
_PRUNE_ROWS = 64  # Looked at in one step.
_PRUNE_S = 0.1  # Pruning holds the write lock, so it stops after this and goes on later.
_PAGE_BYTES = 4096  # SQLite's default.
_ROW_BYTES, _INDEX_BYTES = 36, 48  # What a row's numbers add to its text, and what its index entries take.


class Retention:
    """A service is known by its addresses and its retention, so a change to either can cost no old row."""

    def __init__(self, settings: Settings) -> None:
        self.max_bytes, self._keep_s = settings.history_max_bytes, settings.history_days * _DAY_S
        addresses = [
            settings.http,
            *sorted(each.kraken or each.audio or each.zmq for each in settings.inputs),
        ]
        if all(address.endswith((":0", ":*")) for address in addresses):
            addresses = [uuid.uuid4().hex]  # On free ports, nothing tells one service from the next.
        self._name = json.dumps([addresses, self._keep_s, self.max_bytes])
        self._clock = RunningTime()

    def declare(self, connection: sqlite3.Connection) -> None:
        """Start on a file. Rows with no owner may be this service's, so have them kept as long as its own."""
        self._clock = RunningTime()
        connection.execute("UPDATE owners SET keep_s = max(keep_s, ?) WHERE id = ?", (self._keep_s, _NOBODY))

    def insert(
        self, connection: sqlite3.Connection, table: str, columns: str, rows: Sequence[tuple[object, ...]]
    ) -> None:
        """Store rows as this service's."""
        sizes = list(map(_disk_bytes, rows))
        stamps = int(self._clock.now_s(connection, save=True)), int(time.time())
        connection.execute(
            "INSERT INTO owners (name, keep_s, used_bytes) VALUES (?, ?, ?) "
            "ON CONFLICT (name) DO UPDATE SET used_bytes = used_bytes + excluded.used_bytes",
            (self._name, self._keep_s, sum(sizes)),
        )
        (owner,) = connection.execute("SELECT id FROM owners WHERE name = ?", (self._name,)).fetchone()
        connection.executemany(
            f"INSERT INTO {table} (owner, running_s, stored_s, bytes, {columns}) "
            f"VALUES (?, ?, ?, ?{', ?' * len(rows[0])})",
            [(owner, *stamps, size, *row) for size, row in zip(sizes, rows, strict=True)],
        )

    def prune(self, connection: sqlite3.Connection) -> None:
        """Delete the rows stored first, for a moment at most.

        Age is the running time since storing, so neither a row's own time nor the wall clock has a say.
        Another service's row goes only when it is too old for that service and for this one.
        """
        deadline, now = time.monotonic() + _PRUNE_S, self._clock.now_s(connection)
        owners = connection.execute(
            "SELECT id, name = ? AS is_own, keep_s, used_bytes FROM owners ORDER BY is_own DESC, id",
            (self._name,),
        ).fetchall()
        for owner, is_own, keep_s, used_bytes in owners:
            before_s = now - max(keep_s, self._keep_s) - _STAMP_LAG_S
            excess_bytes = used_bytes - self.max_bytes if is_own else 0
            while time.monotonic() < deadline and (
                gone := _delete_first(connection, owner, before_s, excess_bytes)
            ):
                excess_bytes -= sum(gone)
        connection.execute("DELETE FROM owners WHERE used_bytes = 0 AND id != ?", (_NOBODY,))


def _delete_first(
    connection: sqlite3.Connection, owner: int, before_s: float, excess_bytes: int
) -> list[int]:
    """Delete those of an owner's first rows that are too old or too many, and return their sizes."""
    # `stored_s` only orders the tables' rows from before there was a running time.
    first = "SELECT running_s, stored_s, id, bytes FROM {} WHERE owner = ? ORDER BY id LIMIT ?"
    heads = {
        table: connection.execute(first.format(table), (owner, _PRUNE_ROWS)).fetchall()
        for table in TABLES.values()
    }
    oldest = sorted((head, table) for table, rows in heads.items() for head in rows)[:_PRUNE_ROWS]
    gone: list[int] = []
    for (running_s, _, row, size), table in oldest:
        if running_s < before_s or sum(gone) < excess_bytes:
            connection.execute(f"DELETE FROM {table} WHERE id = ?", (row,))
            gone.append(size)
    if gone:
        connection.execute("UPDATE owners SET used_bytes = used_bytes - ? WHERE id = ?", (sum(gone), owner))
    return gone


def _disk_bytes(row: tuple[object, ...]) -> int:
    """Estimate a row's share of the file. A page holds only whole rows, and a longer row spills over."""
    size = _ROW_BYTES + sum(len(value.encode()) for value in row if isinstance(value, str))
    pages, rest = divmod(size, _PAGE_BYTES)
    return pages * _PAGE_BYTES + _PAGE_BYTES // (_PAGE_BYTES // max(rest, _ROW_BYTES)) + _INDEX_BYTES
