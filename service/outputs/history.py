"""The history: a bounded queue, a thread that stores it, and what to do when the disk will not have it."""

import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Sequence

from service.errors import describe
from service.outputs import database
from service.outputs.database import Cursor, Unusable
from service.outputs.retention import Retention
from service.schema import Kind, Message
from service.settings import Settings

_QUEUE_ROWS = 16_384  # About 14 MB, or 27 minutes of one stream, while the disk is full.
_BATCH_ROWS = 2048  # In one transaction, so that a backlog does not hold the lock for long.
_WRITE_PERIOD_S = 0.5  # Few commits, and little for a crash to lose.
_CLOSE_TIMEOUT_S = 2.0  # A stuck disk may not keep the service from stopping.

log = logging.getLogger(__name__)


class Unavailable(Exception):
    """The history cannot be read. The message is a sentence for the user."""


class History:
    def __init__(self, settings: Settings) -> None:
        """Start. Whatever is wrong with the folder or the file becomes `fault`, and is tried again."""
        self.path = settings.data_folder() / database.FILE_NAME
        self.fault: str | None = None
        self.stored = self.dropped = 0
        self._retention = Retention(settings)
        self._queue: deque[Message] = deque()
        self._batch: list[Message] = []  # Taken from the queue, and not yet committed.
        self._writer: database.Writer | None = None
        self._inode: int | None = None  # The file that is open, or that was found unusable.
        self._unusable: str | None = None
        self._writing, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)
        self._thread.start()

    def add(self, messages: Sequence[Message]) -> None:
        """Queue rows, from one thread. It never waits."""
        room = 0 if self._unusable else _QUEUE_ROWS - len(self._queue)
        self._queue.extend(messages[:room])
        self.dropped += len(messages[room:])

    def read(
        self, stream: str, after: Cursor, until_us: int, limit: int, kind: Kind = "estimate"
    ) -> list[tuple[int, int, bytes]]:
        """Return committed rows only, so that they outlive the process, or raise `Unavailable`."""
        if not self.fault and self._writing.acquire(timeout=_WRITE_PERIOD_S):
            try:
                self._attempt(prune=False)  # What a client has just seen live belongs in the answer.
            finally:
                self._writing.release()
        if self._unusable:
            raise Unavailable(self._unusable)
        try:
            return database.read(self.path, stream, after, until_us, limit, kind)
        except (sqlite3.Error, Unusable) as error:
            if isinstance(error, Unusable) or database.is_damage(error):
                with self._writing:
                    self._fail(error)
            raise Unavailable(self.fault or f"The history {self.path} cannot be read: {error}.") from None

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_TIMEOUT_S)

    def _run(self) -> None:
        last = False
        while True:
            with self._writing:
                self._attempt(prune=not last)
                if last:
                    return self._let_go()
            last = self._closing.wait(_WRITE_PERIOD_S)

    def _attempt(self, prune: bool) -> None:
        try:
            if self._inode != self._inode_now():  # The file was moved away or replaced.
                self._let_go()
                self._inode = self._unusable = None
            if self._unusable:
                return
            writer = self._writer or self._open()
            writer.check_header()
            self._store(writer)
            if prune:
                writer.prune()
        except Exception as error:
            self._fail(error)
        else:
            if self.fault:
                log.warning("the history is being stored again; %d estimates were dropped", self.dropped)
            self.fault = None

    def _open(self) -> database.Writer:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if self._inode is None:
            database.check(self.path)
            self._inode = self._inode_now()
        self._writer = database.Writer(self.path, self._retention)
        self._inode = self._inode_now()
        return self._writer

    def _store(self, writer: database.Writer) -> None:
        for _ in range(_QUEUE_ROWS // _BATCH_ROWS + 1):
            room = _BATCH_ROWS - len(self._batch)
            self._batch += [self._queue.popleft() for _ in range(min(len(self._queue), room))]
            if self._batch:
                writer.add(self._batch)
                self.stored += len(self._batch)
            full, self._batch = len(self._batch) == _BATCH_ROWS, []
            if not full:
                return

    def _fail(self, error: Exception) -> None:
        if isinstance(error, Unusable) or database.is_damage(error):
            what = error if isinstance(error, Unusable) else f"is damaged ({error})"
            fault = self._unusable = (
                f"The history {self.path} {what}. It is left as it is, and nothing is stored: "
                "move it away to start a new one."
            )
            self._inode = self._inode_now()
            if self._writer:
                self._writer.abandon()
            self._writer = None
        else:
            fault = f"The history {self.path} cannot be written: {_cause(error)}."
            if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_READONLY:
                self._let_go()  # A connection stays read-only, even once the file is not.
        if fault != self.fault:
            log.error("%s", fault)
        self.fault = fault

    def _let_go(self) -> None:
        if self._writer:
            self._writer.close()
        self._writer = None

    def _inode_now(self) -> int | None:
        try:
            return self.path.stat().st_ino
        except OSError:
            return None


def _cause(error: Exception) -> str:
    if isinstance(error, FileExistsError | NotADirectoryError):
        return "data_dir is not a folder"
    if isinstance(error, OSError):
        return f"{error.strerror} (data_dir)"
    if not isinstance(error, sqlite3.Error):
        return describe(error)
    return {
        sqlite3.SQLITE_FULL: "the disk is full",
        sqlite3.SQLITE_IOERR: "the disk is full or failing",
        sqlite3.SQLITE_CANTOPEN: "the file or its folder is not writable",
        sqlite3.SQLITE_READONLY: "the file or its folder is not writable",
        sqlite3.SQLITE_BUSY: "another program keeps it locked",
    }.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, str(error))
