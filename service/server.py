"""The whole service: one worker for each input, and the HTTP server."""

import contextlib
import os
import socket
import threading

import uvicorn

from service.api.app import create_app
from service.budget import Budget
from service.errors import SetupError
from service.fleet import Fleet
from service.outputs import Outputs
from service.reports import WorkerReport
from service.settings import Settings
from service.worker import Worker


class Server:
    def __init__(self, settings: Settings) -> None:
        """Take every address and start, or raise `SetupError` and hold none."""
        with contextlib.ExitStack() as taken:
            listener = taken.enter_context(_listen(settings.http))
            self._outputs = Outputs(settings)
            taken.callback(self._outputs.close)
            budget = Budget(settings.limits)
            self._fleet = Fleet(
                [Worker(source, settings, budget, self._outputs.offer) for source in settings.inputs]
            )
            self._outputs.watch(self._fleet.streams)
            self._fleet.start()
            taken.pop_all()
        self.url = f"http://{settings.http.rpartition(':')[0]}:{listener.getsockname()[1]}"
        self.pub_address = self._outputs.publisher.address if self._outputs.publisher else None
        self._http = uvicorn.Server(
            uvicorn.Config(
                create_app(settings, self._fleet, self._outputs),
                log_config=None,
                access_log=False,
                lifespan="off",
                timeout_graceful_shutdown=1,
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
        self._http_thread.join(3)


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
