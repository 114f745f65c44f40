import signal
import subprocess
import sys

SCRIPT = """
import signal, time
from clients.cli.lifetime import Lifetime

lifetime = Lifetime()
signal.raise_signal(signal.SIGTERM)
signal.raise_signal(signal.SIGTERM)
print(lifetime.over, flush=True)
time.sleep(0.3)
signal.raise_signal(signal.SIGTERM)
"""


def test_a_doubled_signal_asks_to_stop_and_a_later_one_kills():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=30)
    assert (done.stdout, done.returncode) == ("True\n", -signal.SIGTERM)
