"""The history through `kill -9`, and what the outputs cost."""

import contextlib
import random
import sqlite3
import tempfile
import time
from pathlib import Path

import psutil

from .endurance import read_events
from .processes import Service, in_process, send
from .timing import Row

STREAMS = ("a", "b", "c", "d")


def stored(service, stream):
    rows, query = [], {"limit": 1000}
    while (response := service.http.get(f"/v1/streams/{stream}/history", params=query)).status_code != 404:
        page = response.raise_for_status().json()
        rows += page["estimates"]
        if not page["next"]:
            break
        query["cursor"] = page["next"]
    return rows


def kill_cycles(cycles, folder):
    """Kill the service while it stores. Return the rows that it had served, and how many of them went."""
    rng, served, missing = random.Random(1), {name: [] for name in STREAMS}, 0
    for cycle in range(cycles + 1):
        with Service("interval = 0.005", env={"MTDOA_DATA_DIR": str(folder)}) as service:
            for name, before in served.items():
                after = stored(service, name)
                missing += sum(after[row : row + 1] != [each] for row, each in enumerate(before))
            if (health := service.http.get("/health").json())["status"] == "degraded":
                raise RuntimeError(health["reasons"])
            if cycle == cycles:
                break
            with in_process(send, service.inputs[0], 30, block=256, streams=STREAMS, rate_hz=400_000):
                deadline = time.monotonic() + 20
                while service.counted("blocks") < 100:
                    if time.monotonic() > deadline:
                        raise TimeoutError("no input reached the service")
                    time.sleep(0.02)
                time.sleep(rng.uniform(0, 0.3))
                served = {name: stored(service, name) for name in STREAMS}
                time.sleep(rng.uniform(0, 0.5) * (cycle % 2))  # At once, or anywhere in the writer's period.
                service.process.kill()
    with contextlib.closing(sqlite3.connect(Path(folder) / "history.sqlite3")) as database:
        if (verdict := database.execute("PRAGMA integrity_check").fetchall()) != [("ok",)]:
            raise RuntimeError(verdict)
    return sum(map(len, served.values())), missing


def crashes():
    with tempfile.TemporaryDirectory() as folder:
        rows, missing = kill_cycles(20, folder)
    detail = f"{rows} rows served; SQLite's integrity check passes"
    yield Row("Twenty `kill -9` cycles", "the rows served before", "none lost", f"{missing} lost", detail)


def outputs():
    """The CPU of every thread but the busiest, which is the worker."""
    names, seconds = [f"s{number}" for number in range(32)], 8
    with (
        Service('pub = "tcp://127.0.0.1:*"') as service,
        in_process(send, service.inputs[0], 40, block=1024, streams=names, rate_hz=32 * 20_480),
        in_process(read_events, service.url, 40),
    ):
        service.measure(2)
        before = _thread_times(service.process)
        time.sleep(seconds)
        shares = sorted((s - before.get(id, 0)) / seconds for id, s in _thread_times(service.process).items())
    rest, work = sum(shares[:-1]), "History, PUB and an event reader, 32 streams at 10 estimates/s"
    detail = f"{rest:.1%} of a core, ZeroMQ's input thread included"
    yield Row(work, "the worker's CPU", "", f"{rest / shares[-1]:.2f}×", detail)


def _thread_times(process: psutil.Process):
    return {thread.id: thread.user_time + thread.system_time for thread in process.threads()}
