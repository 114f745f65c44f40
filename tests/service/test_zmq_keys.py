import asyncio

import pytest

from service.errors import SetupError
from service.ingest.zmq_keys import write_keys
from service.server import Server
from service.settings import load_settings


class LoopWithoutReaders(asyncio.SelectorEventLoop):
    """Like Windows' default loop, it cannot watch a socket."""

    def add_reader(self, *_):
        raise NotImplementedError("no add_reader")


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("prefix", ["", "pub_"])
def test_the_service_stops_if_the_authenticator_cannot_run(tmp_path, monkeypatch, prefix):
    monkeypatch.setattr(asyncio, "new_event_loop", LoopWithoutReaders)
    public, secret = write_keys(tmp_path / "own")
    flags = {"http": "0", "zmq": "tcp://127.0.0.1:*", "pub": "tcp://127.0.0.1:*", "history": False}
    flags |= {f"{prefix}curve_key": secret, f"{prefix}curve_clients": public}
    with pytest.raises(SetupError, match=r"authenticator cannot run.*no add_reader"):
        Server(load_settings(flags, environ={}))
