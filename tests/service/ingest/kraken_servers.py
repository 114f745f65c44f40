"""Loopback servers with the habits of a Kraken's software, written from its protocols. No radio took part."""

import contextlib
import itertools
import json
import select
import socket
import struct
import threading
import time

import numpy as np

RAMP = (np.arange(40).reshape(8, 5) * (1 + 2j)).astype(np.complex64)
START_MS = 1_700_000_000_000
RADIUS_M = 0.2
STALE_DEG, BEARING_DEG = -50, 130
GAINS = (0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364, 372, 386)
GAINS += (402, 421, 434, 439, 445, 480, 496)


def heimdall_frame(
    counter,
    samples=RAMP,
    kind=0,
    hz=433_000_000,
    delay=1,
    iq=1,
    noise=0,
    overdrive=0,
    buffer=9,
    ms=START_MS,
    rate=8000,
):
    length, channels = samples.shape
    fields = [0x2BF7B95A, kind, b"kraken5", 0, channels, 0, hz, 2_400_000, rate, length, ms, buffer, counter]
    fields += [0, 3, 32, overdrive, *[77] * 32, delay, iq, 6, noise, 7]
    return struct.pack("<II16sIII4xQQQI4xQIIQIII32I4I768xI", *fields) + samples.T.astype("<c8").tobytes()


def suite_packet(samples=RAMP / 100, state=4, noise=0, retuning=0, hz=433e6, gain=20):
    length, channels = samples.shape
    parts = np.stack([samples.T.real, samples.T.imag], axis=-1)
    return (
        struct.pack(">4s7I", b"MCHQ", channels, length, state, noise, 0, 0, retuning)
        + np.column_stack([np.broadcast_to(hz, channels), [gain] * channels]).astype("<f4").tobytes()
        + np.clip(np.rint(parts * 128 + 127.5), 0, 255).astype(np.uint8).tobytes()
    )


def circle(angle_deg, hz, snapshots=4000, seed=0):
    """Kraken's own geometry, whose angle runs anticlockwise."""
    turns, theta, rng = 2 * np.pi * np.arange(5) / 5, np.radians(-angle_deg), np.random.default_rng(seed)
    x, y = np.array([np.cos(turns), -np.sin(turns)]) * RADIUS_M * hz / 299_792_458
    samples = 0.3 * np.exp(2j * np.pi * (rng.random((snapshots, 1)) + x * np.cos(theta) + y * np.sin(theta)))
    return samples + rng.standard_normal((snapshots, 5, 2)) @ [0.05, 0.05j]


def _tuner_phases(hz):
    """Each retune gives the tuners new phases, which only a calibration takes out."""
    return np.exp(2j * np.pi * np.random.default_rng(round(hz)).random(5))


def _neighbouring_listeners():
    while True:
        data = socket.create_server(("127.0.0.1", 0))
        try:
            return data, socket.create_server(("127.0.0.1", data.getsockname()[1] + 1))
        except (OSError, OverflowError):
            data.close()


class Server:
    """Each script is one connection's frames. After the last script, it sends a scene at its own tuning."""

    def __init__(self, *scripts, period_s=0.02):
        self.hz, self.gain_db = 700_000_000, 0.0
        self.calibrating = 0  # The frames that a calibration has yet to last.
        self._phase_errors, self._seeds = 1, itertools.count()
        self.commands, self.connections, self.deaf = [], 0, False
        self._scripts, self._period_s = list(scripts), period_s
        self._restarting, self._over = False, threading.Event()
        self._tuning = threading.Lock()
        self._listeners = _neighbouring_listeners()
        self.host, self.port = self._listeners[0].getsockname()
        self.address = f"{self.host}:{self.port}"

    def __enter__(self):
        for listener, serve in zip(self._listeners, (self._data, self._control), strict=True):
            threading.Thread(target=self._accept, args=(listener, serve), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._over.set()

    def restart(self):
        self._restarting = True

    def retune(self, hz, calibrates):
        self.hz, self._phase_errors = hz, _tuner_phases(hz)
        self.calibrating = 3 if calibrates else self.calibrating

    def _is_calibrating(self):
        """Called once for each frame."""
        if not self.calibrating:
            return False
        self.calibrating, self._phase_errors = self.calibrating - 1, 1
        return True

    def _heard(self, angle_deg):
        return circle(angle_deg, self.hz, seed=next(self._seeds)) * self._phase_errors

    def _accept(self, listener, serve):
        with listener:
            while not self._over.is_set():
                if select.select([listener], [], [], 0.05)[0]:
                    with listener.accept()[0] as client, contextlib.suppress(OSError):
                        client.settimeout(20)
                        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        if serve == self._data or not self.deaf:
                            serve(client)

    def _frames(self):
        self.connections += 1
        if self._scripts:
            yield from self._scripts.pop(0)
            return
        for number in itertools.count():
            if self._over.wait(self._period_s) or self._restarting:
                self.hz, self.gain_db, self._restarting = 700_000_000, 0.0, False
                return
            with self._tuning:
                frame = self._scene(number)
            yield frame


class HeimdallServer(Server):
    protocol = "heimdall"

    def __init__(self, *scripts, **options):
        super().__init__(*scripts, **options)
        self.dead, self.farewells = False, []
        self.mid_frame = lambda: time.sleep(0.005)  # A real frame takes most of its period to send.
        self._counter, self._dummies = itertools.count(), 0
        self._buffers, self._noise_is_on = 0, False

    def _data(self, client):
        request = client.recv(1024)
        for number, frame in enumerate(self._frames()):
            if self.dead or request != (b"IQDownload" if number else b"streaming"):
                break
            self._send(client, frame)
            request = client.recv(1024)
        self.farewells.append(request)

    def _send(self, client, frame):
        """The firmware dies of SIGPIPE if its client has closed. Only a write can show that."""
        try:
            client.sendall(frame[:-2])
            self.mid_frame()
            client.sendall(frame[-2:-1])
            client.sendall(frame[-1:])
        except OSError:
            self.dead = True
            raise

    def _scene(self, number):
        dummy, self._dummies = self._dummies > 0, max(self._dummies - 1, 0)
        self._buffers += 1 if dummy else 4
        stale = number < 2
        self._noise_is_on = not dummy and self._is_calibrating()
        return heimdall_frame(
            next(self._counter),
            RAMP[:0] if dummy else self._heard(STALE_DEG if stale else BEARING_DEG),
            kind=3 if self._noise_is_on else dummy,
            noise=self._noise_is_on,
            hz=self.hz,
            buffer=self._buffers,
            ms=time.time_ns() // 10**6 - 10_000 * stale,
        )

    def _control(self, client):
        while len(command := client.recv(128)) == 128 and command[:4] != b"EXIT":
            if command[:4] == b"FREQ":
                with self._tuning:
                    # The worst case: a calibration that is under way ends just now, and is kept.
                    is_kept, self.calibrating, self._dummies = self._noise_is_on, 0, 3
                    self.retune(*struct.unpack_from("<Q", command, 4), calibrates=not is_kept)
                self.commands.append(("frequency", self.hz))
            elif command[:4] == b"GAIN" and len(gains := set(struct.unpack_from("<5I", command, 4))) == 1:
                self.commands.append(("gain", max(gains) / 10))
                self.gain_db = max(gains) / 10 if max(gains) in GAINS else self.gain_db
            client.sendall(b"FNSD".ljust(128, b"\0"))


class TurningHeimdall(HeimdallServer):
    """On a vehicle that turns steadily. Its frames keep real time, and its wall clock is wrong and steps."""

    TURN_DEG_S, RATE_HZ, LENGTH = 30, 75_000, 32_768  # A frame lasts the usual 437 ms.
    TRANSIT_S = 0.3  # About what 40 MiB take on Gigabit Ethernet.

    def heading_deg(self, at):
        return self.TURN_DEG_S * at % 360

    def _frames(self):
        self.connections += 1
        period_s = self.LENGTH / self.RATE_HZ
        started = time.monotonic() - 2 * period_s
        for number in itertools.count():
            times = started + number * period_s + np.arange(self.LENGTH) / self.RATE_HZ
            angles = BEARING_DEG - self.heading_deg(times[:, None])
            frame = heimdall_frame(
                number,
                circle(angles, 433e6, self.LENGTH, seed=number),
                buffer=4 * number,
                ms=START_MS + round(1000 * number * period_s) + 10**9 * (number > 3),
                rate=self.RATE_HZ,
            )
            if self._over.wait(max(times[-1] - time.monotonic(), 0)):
                return
            if number == 2:  # The two stale ones go at once, to save time.
                self.mid_frame = lambda: time.sleep(self.TRANSIT_S)
            yield frame


class SuiteServer(Server):
    protocol, dead = "suite", False

    def _data(self, client):
        for packet in self._frames():
            client.sendall(packet)

    def _scene(self, number):
        noise = self._is_calibrating()
        return suite_packet(self._heard(BEARING_DEG), noise=noise, hz=self.hz, gain=self.gain_db)

    def _control(self, client):
        client.sendall(json.dumps({"settings": {"center_freq": self.hz}}).encode() + b"\n")
        for line in client.makefile("rb"):
            name = json.loads(line)["command"].removeprefix("set_")
            value, reply = json.loads(line)[name], {"status": "success"}
            self.commands.append((name, value))
            if name == "gain":
                self.gain_db = value
            elif value <= 1766e6:
                with self._tuning:
                    self.retune(value, calibrates=abs(value - self.hz) > 1000)
            else:
                reply = {"status": "error", "message": "out of range"}
            client.sendall(json.dumps(reply).encode() + b"\n")
