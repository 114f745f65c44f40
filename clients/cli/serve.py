"""mtdoa serve"""

import logging
import os
from pathlib import Path
from typing import Annotated

import typer

from clients.cli.flags import with_settings
from clients.cli.lan import addresses, opened
from clients.cli.lifetime import Lifetime
from service.logs import start_logging
from service.settings import InputSettings, Limits, Settings, StreamSettings

_KINDS = {"kraken": "Kraken", "audio": "Sound", None: "ZeroMQ"}

log = logging.getLogger(__name__)


@with_settings(InputSettings, StreamSettings, Settings, Limits)
def serve(
    settings: Settings,
    lan: Annotated[
        bool, typer.Option("--lan", help="Open the page to the local network, with a token.")
    ] = False,
) -> None:
    """Run the service, with its live page.

    Samples come in over ZeroMQ, or from a KrakenSDR or a sound card, and estimates go out over HTTP.

    Settings come from flags, then MTDOA_* variables (MTDOA_WINDOW for --window), then --config.
    """
    lifetime = Lifetime()
    from service.server import Server

    start_logging(settings.log_level)
    settings, new_token = opened(settings) if lan else (settings, None)
    server = Server(settings)
    try:
        _leave_url(server.url)
        if lifetime.wait_until_ready(server):
            kinds: dict[str, list[str]] = {}
            for source, report in zip(settings.inputs, server.reports(), strict=True):
                kinds.setdefault(_KINDS[source.device], []).append(report.address)
            inputs = ", ".join(f"{kind} on {', '.join(addresses)}" for kind, addresses in kinds.items())
            print(f"mtdoa is ready: {inputs}, HTTP on {server.url}", flush=True)
            for address in addresses(server.url, new_token) if lan else ():
                print(f"On your phone, open {address}", flush=True)
            if server.pub_address:
                print(f"Estimates are published on {server.pub_address}", flush=True)
            if settings.peers:
                print(f"It follows {', '.join(each.label for each in settings.peers)}", flush=True)
        for _ in lifetime.ticks(1.0):
            pass
    finally:
        server.stop()


def _leave_url(url: str) -> None:
    """A container's health check sees neither the flags nor the settings file, so it reads this."""
    if path := os.environ.get("MTDOA_URL_FILE"):
        try:
            Path(path).write_text(url)
        except OSError as error:
            log.warning("cannot write %s (MTDOA_URL_FILE): %s", path, error.strerror)
