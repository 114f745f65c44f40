"""The service over a long run, and under more than it can take."""

import contextlib
import itertools
import time

import httpx
import zmq

from .processes import KRAKEN_BLOCK, KRAKEN_RATE_HZ, KRAKEN_SENSORS, Service, in_process, send
from .timing import Row

SOAK_S = 600
POLLED = ["/v1/aoa", "/v1/streams", "/health", "/metrics"] + [
    f"/v1/streams/bench/{route}" for route in ("spectrum", "omega", "history?limit=100", "doa.xml")
]


def read_events(url, seconds):
    deadline = time.monotonic() + seconds
    with httpx.stream("GET", f"{url}/v1/events", trust_env=False, timeout=30) as response:
        for _ in itertools.takewhile(lambda _: time.monotonic() < deadline, response.iter_lines()):
            pass


def soak():
    """On SUB, where a service that fell behind would lose blocks."""
    stream = {"sensors": KRAKEN_SENSORS, "block": KRAKEN_BLOCK, "rate_hz": KRAKEN_RATE_HZ, "kind": zmq.PUB}
    with Service('socket = "sub"') as service, contextlib.ExitStack() as stack:
        stack.enter_context(in_process(send, service.inputs[0], SOAK_S + 30, **stream))
        readers = [stack.enter_context(in_process(read_events, service.url, SOAK_S + 30)) for _ in range(2)]
        service.measure(1)
        started, counted, memory = time.monotonic(), service.counted(), []
        for route in itertools.cycle(POLLED):
            if (elapsed := time.monotonic() - started) > SOAK_S:
                break
            service.http.get(route).raise_for_status()
            if elapsed > 60:
                memory.append(service.process.memory_info().rss)
            time.sleep(0.05)
        if not all(reader.is_alive() for reader in readers):
            raise RuntimeError("an event reader was cut off")
        received, lost = service.counted() - counted, service.counted("lost_snapshots")
    work = "Ten minutes at the Kraken rate, polled and with event readers"
    yield Row(work, "", "nothing lost", f"{lost} lost", f"{received / elapsed / 1e6:.2f} million snapshots/s")
    growth = f"{max(memory) / memory[0] - 1:.1%}"
    yield Row("The same: memory's growth", "after one minute", "< 5%", growth, f"{max(memory) / 1e6:.0f} MB")


def overload():
    """A channel filter that hardly decimates makes the service slower than its sender."""
    for name, kind in (("pull", zmq.PUSH), ("sub", zmq.PUB)):
        settings = f'socket = "{name}"\nsample_rate_hz = 1e6\nbandwidth_hz = 7e5'
        with Service(settings) as service, in_process(send, service.inputs[0], 40, kind=kind):
            service.measure(2)
            first, memory, ages, waits = service.process.memory_info().rss, [], [], []
            for _ in range(200):
                asked = time.monotonic()
                ages.append(service.http.get("/v1/streams/bench/aoa").json()["age_s"])
                waits.append(time.monotonic() - asked)
                memory.append(service.process.memory_info().rss)
                time.sleep(0.1)
            used, lost = service.counted(), service.counted("lost_snapshots")
        detail = f"{lost / (lost + used):.0%} lost; age ≤ {max(ages):.2f} s; REST ≤ {max(waits) * 1e3:.0f} ms"
        yield Row(
            f"Overload on `{name}`: peak memory",
            "at its start",
            "bounded",
            f"{max(memory) / first:.2f}×",
            detail,
        )
