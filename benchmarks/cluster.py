"""What a Ray cluster costs, and how soon it recovers: `python -m benchmarks.cluster`, as root on Linux."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

import dsp
from clients.rest import Client
from clients.sender import Sender

from .ray_nodes import ADDRESS, ISOLATED, Nodes, is_isolated

SECONDS = 8


@contextlib.contextmanager
def serving(nodes, inputs):
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "mtdoa.toml")
        tables = (f'[[inputs]]\nzmq = "tcp://127.0.0.1:{5600 + number}"\n' for number in range(inputs))
        config.write_text('connect = true\nsocket = "sub"\nlog_level = "error"\n' + "".join(tables))
        process = psutil.Popen(
            [sys.executable, "-m", "clients.cli", "serve", "--config", config, "--ray", ADDRESS],
            env=os.environ | nodes.env | {"MTDOA_DATA_DIR": folder},
            stdout=subprocess.PIPE,
        )
        try:
            assert b"ready" in process.stdout.readline()
            with Client() as client:
                yield process, client
        finally:
            process.terminate()
            process.communicate()


@contextlib.contextmanager
def sending(inputs):
    block, done = dsp.Simulator(dsp.ULA(4), seed=1).read(256), threading.Event()

    def send(number):
        with Sender(f"tcp://127.0.0.1:{5600 + number}", f"s{number}", socket="pub", bind=True) as sender:
            while not done.wait(0.01):
                sender.send(block, looped=True)

    for number in range(inputs):
        threading.Thread(target=send, args=(number,), daemon=True).start()
    try:
        yield
    finally:
        done.set()


def measure(name, api, client, actors):
    def read():
        metrics = client._http.get("/metrics").text
        rows = float(metrics.split("\nmtdoa_history_rows_total ")[1].split()[0])
        return [time.monotonic(), rows, *(sum(each.cpu_times()[:2]) for each in (api, *actors))]

    time.sleep(2)
    before = read()
    time.sleep(SECONDS)
    elapsed, rows, api_s, *actors_s = (b - a for a, b in zip(before, read(), strict=True))
    print(
        f"{name}: {rows / elapsed:.0f} estimates/s; the API takes {api_s / elapsed:.3f} core, "
        f"{api.memory_info().rss / 1e6:.0f} MB and {api.num_threads()} threads; "
        f"an actor takes {sum(actors_s) / len(actors) / elapsed:.3f} core "
        f"and {max(actor.memory_info().rss for actor in actors) / 1e6:.0f} MB",
        flush=True,
    )


def seconds_until(client, status):
    started = time.monotonic()
    while client.health()["status"] != status:
        if time.monotonic() - started > 120:
            raise TimeoutError(f"health never turned {status}")
        time.sleep(0.1)
    return time.monotonic() - started


def main():
    with Nodes(cpus=2) as nodes:
        for inputs in (2, 10):
            with serving(nodes, inputs) as (api, client):
                actors = nodes.actors(nodes.head) + nodes.actors(nodes.second)
                measure(f"{inputs} silent inputs", api, client, actors)
                if inputs == 2:
                    continue
                with sending(inputs):
                    measure(f"{inputs} streams", api, client, actors)
                    for number in range(inputs):
                        client.change(f"s{number}", interval=0.02)
                    measure(f"{inputs} streams, interval 0.02", api, client, actors)
                    lost = len(nodes.actors(nodes.second))
                    nodes.kill(nodes.second)
                    noticed = seconds_until(client, "degraded")
                    back = noticed + seconds_until(client, "ok")
                    print(f"{lost} actors lost: degraded after {noticed:.1f} s, ok after {back:.0f} s")


if __name__ == "__main__":
    if not is_isolated():
        sys.exit(subprocess.call([*ISOLATED, sys.executable, "-m", "benchmarks.cluster"]))
    main()
