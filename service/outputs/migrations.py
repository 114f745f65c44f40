"""The history's tables, as the steps that build them. A new file and an old one take the same steps."""

import sqlite3

# Step n makes version n. Add a step at the end, and never edit one that is released.
_STEPS = (
    (
        """CREATE TABLE estimates (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            stream TEXT NOT NULL,
            time_us INTEGER NOT NULL,
            stored_s INTEGER NOT NULL,
            estimate TEXT NOT NULL
        )""",
        "CREATE INDEX by_time ON estimates (stream, time_us)",
    ),
    (
        """CREATE TABLE owners (
            id INTEGER PRIMARY KEY,
            name TEXT NOT NULL UNIQUE,
            keep_s REAL NOT NULL,
            used_bytes INTEGER NOT NULL DEFAULT 0,
            held_until_s INTEGER NOT NULL DEFAULT 0
        )""",
        # Owner 0 has version 1's rows. They are held until each service has had time to state its retention.
        "INSERT INTO owners (id, name, keep_s, held_until_s) "
        "VALUES (0, '', 0, strftime('%s', 'now', '+30 days'))",
        "ALTER TABLE estimates ADD COLUMN owner INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE estimates ADD COLUMN bytes INTEGER NOT NULL DEFAULT 0",
        "CREATE INDEX estimates_by_owner ON estimates (owner)",
    ),
    (
        """CREATE TABLE transmissions (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            stream TEXT NOT NULL,
            time_us INTEGER NOT NULL,
            stored_s INTEGER NOT NULL,
            transmission TEXT NOT NULL,
            owner INTEGER NOT NULL,
            bytes INTEGER NOT NULL
        )""",
        "CREATE INDEX transmissions_by_time ON transmissions (stream, time_us)",
        "CREATE INDEX transmissions_by_owner ON transmissions (owner)",
    ),
    (
        # A fix is of no stream. The column is empty, and is there so that every table is read in one way.
        """CREATE TABLE fixes (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            stream TEXT NOT NULL,
            time_us INTEGER NOT NULL,
            stored_s INTEGER NOT NULL,
            fix TEXT NOT NULL,
            owner INTEGER NOT NULL,
            bytes INTEGER NOT NULL
        )""",
        "CREATE INDEX fixes_by_time ON fixes (stream, time_us)",
        "CREATE INDEX fixes_by_owner ON fixes (owner)",
    ),
    (
        # Rows age by running time. An older row's `stored_s` may be from a wrong clock, so it starts at 0.
        "CREATE TABLE clock (running_s REAL NOT NULL)",
        "INSERT INTO clock VALUES (0)",
        "ALTER TABLE estimates ADD COLUMN running_s INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE transmissions ADD COLUMN running_s INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE fixes ADD COLUMN running_s INTEGER NOT NULL DEFAULT 0",
        # This takes the place of `held_until_s`, which is no longer read.
        "UPDATE owners SET keep_s = max(keep_s, 30 * 86400) WHERE id = 0",
    ),
)

VERSION = len(_STEPS)


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """Bring a file of this version up to date, within the caller's transaction."""
    for reached, step in enumerate(_STEPS[version:], version + 1):
        for statement in (*step, f"PRAGMA user_version = {reached}"):
            connection.execute(statement)
