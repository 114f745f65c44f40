"""mtdoa demo"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clients.cli import demo_band, demo_hunt, demo_room, demo_source, flags
from clients.cli.lifetime import Lifetime
from clients.cli.terminal import Screen
from service.errors import SetupError
from service.settings import load_settings
from service.settings.service import DEFAULT_HTTP

if TYPE_CHECKING:
    from service.server import Server

_SCENES = {"source": demo_source, "band": demo_band, "hunt": demo_hunt, "room": demo_room}


def demo(
    seconds: flags.Seconds = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help=f"The live page's address: {DEFAULT_HTTP} if it is free."),
    ] = None,
    zmq: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The ZeroMQ address; port * takes a free one.")
    ] = "tcp://127.0.0.1:*",
    seed: flags.Seed = None,
    scene: Annotated[
        flags.DemoScene,
        typer.Option(
            metavar="NAME",
            help="source: one moving source among impulses. band: a busy band, scanned. "
            "hunt: a car that finds a transmitter. room: people who talk.",
        ),
    ] = flags.DemoScene.source,
) -> None:
    """Run the service on a simulated scene, and compare it with the truth."""
    lifetime, console = Lifetime(), Screen()
    own = _SCENES[scene]
    server = _start_server(http, zmq, own.SETTINGS)
    try:
        if lifetime.wait_until_ready(server):
            console.print(own.SCENE)
            console.print(f"Live page: {server.url}/", soft_wrap=True)
            console.print(f"Try: curl {server.url}/v1/{own.ROUTE}   Ctrl-C ends the demo.\n", soft_wrap=True)
            with _transmitting(own.transmit, server, seed):
                own.show(server.url, lifetime, console, seconds)
    finally:
        server.stop()


def _start_server(http: str | None, zmq: str, settings: dict[str, Any]) -> "Server":
    from service.server import Server

    def start(address: str) -> "Server":
        given = {"http": address, "zmq": zmq, "history": False, **settings}
        return Server(load_settings(given, environ={}))

    if http is None:
        with contextlib.suppress(SetupError):
            return start(DEFAULT_HTTP)
    return start(http or "127.0.0.1:0")


@contextlib.contextmanager
def _transmitting(
    transmit: Callable[[str, int | None, threading.Event], None], server: "Server", seed: int | None
) -> Iterator[None]:
    """The senders have no timeout: the service is this process, so it can stall but not go away."""
    done = threading.Event()
    thread = threading.Thread(target=transmit, args=(server.reports()[0].address, seed, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(2)
