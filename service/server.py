"""The whole service: one worker for each input, and the HTTP server."""

import contextlib
import importlib.util
import os
import socket
import threading

import uvicorn

from service.api.app import create_app
from service.api.street_map import StreetMap
from service.errors import SetupError
from service.outputs.dispatch import Outputs
from service.runtime.budget import Budget
from service.runtime.fleet import Fleet
from service.runtime.reports import WorkerReport
from service.runtime.worker import Offer, Worker
from service.settings import Settings

_HTTP_GRACE_S = 1  # For requests under way when the service stops.
_HTTP_STOP_TIMEOUT_S = 3  # That, and time for the server to close.


class Server:
    def __init__(self, settings: Settings) -> None:
        """Take every address and start, or raise `SetupError` and hold none."""
        with contextlib.ExitStack() as taken:
            street_map = StreetMap(settings)
            listener = taken.enter_context(_listen(settings.http))
            self._outputs = Outputs(settings)
            taken.callback(self._outputs.close)
            self._fleet = _fleet(settings, self._outputs.offer)
            self._fleet.expect(settings.streams)
            self._outputs.watch(self._fleet.streams)
            self._fleet.start()
            taken.pop_all()
        self.url = f"http://{settings.http.rpartition(':')[0]}:{listener.getsockname()[1]}"
        self.pub_address = self._outputs.publisher.address if self._outputs.publisher else None
        self._http = uvicorn.Server(
            uvicorn.Config(
                create_app(settings, self._fleet, self._outputs, street_map),
                log_config=None,
                access_log=False,
                lifespan="off",
                timeout_graceful_shutdown=_HTTP_GRACE_S,
            )
        )
        self._http_thread = threading.Thread(
            target=self._http.run, args=([listener],), name="http", daemon=True
        )
        self._http_thread.start()

    def reports(self) -> list[WorkerReport]:
        return self._fleet.reports()

    def ready(self) -> bool:
        """Return whether start-up is over, or raise `SetupError` if it failed."""
        reports = self.reports()
        for report in reports:
            if report.phase == "stopped":
                raise SetupError(f"the input {report.address} did not start: {report.last_error}")
        if not self._http_thread.is_alive():
            raise SetupError("the HTTP server did not start")
        return self._http.started and all(report.phase == "running" for report in reports)

    def stop(self) -> None:
        """Stop the inputs, then the outputs, then HTTP."""
        self._fleet.stop()
        self._outputs.close()
        self._http.should_exit = True
        self._http_thread.join(_HTTP_STOP_TIMEOUT_S)


def _fleet(settings: Settings, offer: Offer) -> Fleet:
    has_kraken = any(source.kraken for source in settings.inputs)
    if not has_kraken and any(
        each.gain_db is not None for each in (settings.defaults, *settings.streams.values())
    ):
        raise SetupError("gain_db needs --kraken. With a bridge, give --gain-db to the bridge")
    if settings.ray is None:
        budget = Budget(settings.limits, reserved=settings.streams)
        return Fleet([Worker(source, settings, budget, offer) for source in settings.inputs])
    if has_kraken:
        raise SetupError(
            "Ray ends its workers without warning, which would kill a Kraken's firmware: "
            "in place of --kraken, run `mtdoa bridge kraken --bind` and --connect to that"
        )
    if any(source.audio for source in settings.inputs):
        raise SetupError("a sound card is on this machine, and Ray's workers may not be: leave out --ray")
    if importlib.util.find_spec("ray") is None:
        raise SetupError("--ray needs Ray: pip install ray")
    # Ray reads this as it loads. Otherwise it takes SIGTERM for a crash, and prints a stack.
    os.environ.setdefault("RAY_DISABLE_FAILURE_SIGNAL_HANDLER", "1")
    from service.cluster.ray_fleet import RayFleet

    return RayFleet(settings, offer)


def _listen(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise SetupError(f"cannot listen on {address} (--http): {cause}") from None
    # Connections inherit this. Without it, each response on a kept-alive connection waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
