"""A two-node Ray cluster on 127.0.0.1, which runs only where there is no other network."""

import contextlib
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

# Run a command in a network that has only loopback. All that it starts ends with it.
ISOLATED = [
    *("unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"),
    *("sh", "-c", 'ip link set lo up && "$@"', "sh"),
]
ADDRESS = "127.0.0.1:6379"

_NO_PROBES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "off",  # A head reports even that its statistics are off.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Or Ray finds its address by the route to a public one.
    # On a machine with a TPU, Ray asks the cloud's metadata server for any of these that is unset.
    "TPU_ACCELERATOR_TYPE": "v4-8",
    "TPU_NAME": "none",
    "TPU_TOPOLOGY": "2x2x1",
    "TPU_WORKER_ID": "0",
}


def is_isolated():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


class Nodes:
    """Use it in a `with`, and give `env` to whatever joins."""

    def __init__(self, cpus=1, env=None):
        if not is_isolated():
            raise RuntimeError("these nodes start only in a network that has nothing but loopback")
        self._cpus = cpus
        self._folder = tempfile.TemporaryDirectory(prefix="ray", dir="/tmp")  # Socket paths must be short.
        home = self._folder.name
        # Without this file, a head asks three clouds' metadata servers where it is, statistics or not.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        self.env = _NO_PROBES | {
            "HOME": home,
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
            "RAY_TMPDIR": home,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            **(env or {}),
        }

    def __enter__(self):
        command = [sys.executable, "-P", __file__, str(self._cpus)]
        self._parent = psutil.Popen(
            command, env=os.environ | self.env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        if not (raylets := self._parent.stdout.readline().split()):
            self.__exit__()
            raise RuntimeError("the Ray nodes did not start")
        self.head, self.second = (psutil.Process(int(pid)) for pid in raylets)
        return self

    def __exit__(self, *_):
        self.kill(self._parent)
        self._parent.communicate()
        self._folder.cleanup()

    @staticmethod
    def actors(node):
        found = []
        for process in node.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if "".join(process.cmdline()).startswith("ray::InputActor"):
                    found.append(process)
        return found

    @staticmethod
    def kill(node):
        """End a node and all its processes at once, with no farewell."""
        for process in [node, *node.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def _hold_nodes(cpus):
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    each = {"node_ip_address": "127.0.0.1", "num_cpus": cpus, "include_dashboard": False}
    nodes = [cluster.add_node(gcs_server_port=6379, **each), cluster.add_node(**each)]
    print(*(node.all_processes["raylet"][0].process.pid for node in nodes), flush=True)
    sys.stdin.read()


if __name__ == "__main__" and is_isolated():
    _hold_nodes(int(sys.argv[1]))
