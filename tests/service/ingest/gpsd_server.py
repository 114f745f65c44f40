"""A small server of gpsd's JSON, on loopback."""

import contextlib
import json
import select
import socket
import threading


def tpv(lat=51.5, lon=-0.1, **fields):
    return {"class": "TPV", "device": "/dev/a", "mode": 3, "lat": lat, "lon": lon, **fields}


def att(heading, **fields):
    return {"class": "ATT", "device": "/dev/b", "heading": heading, **fields}


NO_FIX = {"class": "TPV", "device": "/dev/a", "mode": 1}
NO_HEADING = att(0.0)  # From a u-blox receiver that does not know its heading.


def line(report):
    return report if isinstance(report, bytes) else json.dumps(report).encode() + b"\r\n"


class GpsdServer:
    """It repeats `report`, or what that returns, to each client that has asked to watch."""

    def __init__(self, report=None, port=0):
        self.report, self.watchers, self._once = report, [], []
        self._listener = socket.create_server(("127.0.0.1", port))
        self.port = self._listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self._closed, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._thread.join()
        for each in (self._listener, *self.watchers):
            each.close()

    def send(self, *reports):
        self._once.append(b"".join(map(line, reports)))

    def _run(self):
        while not self._closed.is_set():
            for ready in select.select([self._listener, *self.watchers], [], [], 0.02)[0]:
                if ready is self._listener:
                    client = ready.accept()[0]
                    client.settimeout(5)
                    assert json.loads(client.recv(80).removeprefix(b"?WATCH=").rstrip(b";\n"))["json"]
                    self.watchers.append(client)
                else:
                    self.watchers.remove(ready)
                    ready.close()
            report = self.report() if callable(self.report) else self.report
            data = self._once.pop(0) if self._once else line(report) if report else b""
            for client in self.watchers:
                with contextlib.suppress(OSError):
                    client.sendall(data)
