import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq

from clients.sender import Sender


def test_it_sends_the_documented_frames():
    iq = np.arange(24, dtype=np.int16).reshape(3, 4, 2)
    with zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.rcvtimeo = 10_000
        port = pull.bind_to_random_port("tcp://127.0.0.1")
        with Sender(f"tcp://127.0.0.1:{port}", "roof", frequency_hz=np.float32(1000)) as sender:
            sender.send(np.ones((5, 4), np.complex64))
            sender.send(iq, time_ns=np.int64(9))
        pull.recv_multipart()
        name, header, data = pull.recv_multipart()
    assert (name, data) == (b"roof", iq.tobytes())
    expected = {"v": 1, "dtype": "ci16_le", "shape": [3, 4], "index": 5, "time_ns": 9, "frequency_hz": 1000}
    assert json.loads(header) == expected


def test_it_names_wrong_samples_and_an_absent_service(tmp_path_factory):
    with Sender(f"ipc://{tmp_path_factory.mktemp('ipc')}/nobody", timeout_s=0.1) as sender:
        with pytest.raises(ValueError, match="complex64"):
            sender.send(np.ones((100, 4), int))
        with pytest.raises(ValueError, match="snapshots, sensors"):
            sender.send(np.ones((4, 100), complex))
        with pytest.raises(TimeoutError, match="mtdoa serve"):
            sender.send(np.ones((100, 4), complex))
        assert sender.index == 0


def test_the_sender_and_the_command_load_neither_numba_nor_fastapi():
    code = "import sys, clients.sender, clients.cli.app; print({'numba', 'fastapi'} & set(sys.modules))"
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).strip() == "set()"
