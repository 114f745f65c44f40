"""ZeroMQ's CURVE: encryption, and an allow-list of clients. The service is always the CURVE server."""

import logging
import os
import re
import threading
import time
from pathlib import Path

import zmq
from zmq.utils import z85

from service.errors import SetupError, describe

_KEY = re.compile(r'^\s*(public|secret)-key\s*=\s*"(.{40})"', re.MULTILINE)
_MAX_FILE_BYTES = 1 << 20  # Thousands of certificates. It stops a wrong path from filling the memory.
_START_TIMEOUT_S = 5.0  # For the authenticator's first answer, which takes a millisecond.
_START_POLL_MS = 20  # How soon its death is noticed.
_ZAP_ADDRESS = "inproc://zeromq.zap.01"  # This and the request's frames are from ZeroMQ's RFC 27.
_ZAP_REQUEST = [b"1.0", b"probe", b"", b"", b"", b"NULL"]

log = logging.getLogger(__name__)


def write_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key and STEM.key_secret, as ZeroMQ certificates. Never replace either."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'# A ZeroMQ CURVE certificate.\nmetadata\n    version = "1"\ncurve\n    public-key = "{public}"\n'
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    if taken := [path for path in paths if path.exists()]:
        raise SetupError(f"{taken[0]} already exists")
    for path, mode, more in zip(paths, (0o644, 0o600), ("", f'    secret-key = "{secret}"\n'), strict=True):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text + more)
    return paths


def read_keys(path: Path, kind: str) -> list[bytes]:
    """Return the public or secret keys in a certificate, several joined in one file, or a folder of them."""
    keys = []
    try:
        for each in sorted(path.glob("*.key")) if path.is_dir() and kind == "public" else [path]:
            with each.open("rb") as file:
                data = file.read(_MAX_FILE_BYTES)
            text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
            keys += [key.encode() for found, key in _KEY.findall(text) if found == kind]
    except OSError as error:
        raise SetupError(f"cannot read {error.filename}: {error.strerror}") from None
    if not keys or not all(set(key) <= set(z85.Z85CHARS) for key in keys):
        raise SetupError(f"{path} holds no valid {kind} key: make one with mtdoa keys")
    return keys


def connect_as_client(socket: zmq.Socket, own: Path, server: Path) -> None:
    """Call this before the socket binds or connects."""
    socket.curve_secretkey = read_keys(own, "secret")[0]
    socket.curve_publickey = read_keys(own, "public")[0]
    socket.curve_serverkey = read_keys(server, "public")[0]


class Gate:
    """Admits only the listed clients to a socket, which must have a context to itself.

    Make it before the socket binds or connects, and close it after the socket.
    """

    def __init__(self, socket: zmq.Socket, own: Path, clients: Path) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self.refused = 0
        self._allowed = frozenset(read_keys(clients, "public"))
        socket.curve_secretkey, socket.curve_server = read_keys(own, "secret")[0], True
        self._authenticator = ThreadAuthenticator(socket.context)
        self._authenticator.configure_curve_callback("*", self)
        if cause := self._start(socket.context):
            self.close()
            raise SetupError(
                f"CURVE's authenticator cannot run on this system, so no key can be checked: {cause}"
            )

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._allowed:
            self.refused += 1
            log.warning("refused a client whose key is not listed: %s", key.decode())
        return key in self._allowed

    def admitted(self, frame: zmq.Frame) -> bool:
        """With no authenticator running, libzmq lets anyone in, but then gives them no identity."""
        try:
            return str(frame.get("User-Id")).encode() in self._allowed
        except zmq.ZMQError:
            return False

    def close(self) -> None:
        authenticator = self._authenticator
        if authenticator.pipe and not authenticator.is_alive():
            authenticator.pipe.close()  # Or `stop` would wait for ever to tell a dead thread.
            authenticator.pipe = None  # type: ignore[assignment]
        authenticator.stop()

    def _start(self, context: zmq.Context) -> str | None:
        """Return why the authenticator does not answer. Its thread can die just after it starts."""
        causes, report = [], threading.excepthook

        def note(failure: threading.ExceptHookArgs) -> None:
            if failure.thread is self._authenticator.thread and failure.exc_value:
                causes.append(describe(failure.exc_value))
            else:
                report(failure)

        threading.excepthook = note
        try:
            self._authenticator.start()
            with context.socket(zmq.REQ) as probe:
                probe.linger, deadline = 0, time.monotonic() + _START_TIMEOUT_S
                probe.connect(_ZAP_ADDRESS)
                probe.send_multipart(_ZAP_REQUEST)
                while self._authenticator.is_alive() and time.monotonic() < deadline:
                    if probe.poll(_START_POLL_MS):
                        return None
        except (RuntimeError, zmq.ZMQError) as error:
            causes.append(describe(error))
        finally:
            threading.excepthook = report
        return causes[0] if causes else "it does not answer"
