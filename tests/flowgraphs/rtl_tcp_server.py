"""A stand-in for `rtl_tcp` on loopback, which plays simulated samples to one real client."""

import contextlib
import select
import socket
import struct
import threading
import time

import numpy as np

from gemamc.simulator import Source

FREQUENCY, SAMPLE_RATE, MANUAL_GAIN, GAIN, PPM = 1, 2, 3, 4, 5
R820T, R828D = 5, 6
_CHUNK = 16_384


def on_air(modulation, sensors, sample_rate, symbol_rate, center, seconds=1.0, apart=0):
    """Each sensor's 8-bit recording of one emitter; each starts `apart` samples after the last."""
    count = round(seconds * sample_rate)
    source = Source(
        modulation,
        num_sensors=sensors,
        sps=sample_rate / symbol_rate,
        snr_db=18,
        fading=False,
        cfo_spread=0.01,
        seed=1,
    )
    samples = source.read(count)[0] * np.exp(2j * np.pi * center / sample_rate * np.arange(count))
    rows = [np.roll(row, -apart * sensor).view(float) for sensor, row in enumerate(samples)]
    return [
        np.clip(127.9 + 25 * row / row.std(), 0, 255).astype(np.uint8).tobytes() for row in rows
    ]


class RtlTcpServer:
    """Repeats `data` at the rate that the client asks for, from when it asks."""

    def __init__(self, data, tuner=R820T):
        self.commands = {}
        self._data, self._greeting = data, b"RTL0" + struct.pack(">II", tuner, 29)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.device = f"rtl_tcp=127.0.0.1:{self._listener.getsockname()[1]}"
        self._closing = threading.Event()
        self._abruptly = False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self.hang_up()

    def hang_up(self, abruptly=False):
        self._abruptly = abruptly
        self._closing.set()
        self._thread.join()

    def _serve(self):
        with self._listener, contextlib.suppress(ConnectionError):
            while not select.select([self._listener], [], [], 0.05)[0]:
                if self._closing.is_set():
                    return
            with self._listener.accept()[0] as client:
                client.sendall(self._greeting)
                self._play(client)
                if self._abruptly:
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def _play(self, client):
        sent, began = 0, None
        while not self._closing.is_set():
            rate = self.commands.get(SAMPLE_RATE, 0)
            began = began or (time.monotonic() if rate else None)
            is_due = began and sent < 2 * rate * (time.monotonic() - began)
            readable, writable, _ = select.select([client], [client] if is_due else [], [], 0.005)
            if readable:
                command = client.recv(5, socket.MSG_WAITALL)
                if len(command) < 5:
                    return
                code, value = struct.unpack(">BI", command)
                self.commands[code] = value
            elif writable:
                at = sent % len(self._data)
                sent += client.send(self._data[at : at + _CHUNK], socket.MSG_DONTWAIT)
