"""Signals for the tests of the stream pipeline and the sink."""

import numpy as np

from gemamc.simulator import Source

WINDOW = 432  # samples in the default window


def emit(num_sensors, length, modulation="QPSK", **keywords):
    """Steady streams of one emitter, at 4 samples per symbol unless told otherwise."""
    keywords = {"snr_db": 12, "fading": False, **keywords}
    return Source(modulation, num_sensors=num_sensors, **keywords).read(length)[0].copy()


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5).astype(np.complex64)


def started_at(samples, starts):
    """What radios record that are switched on at these samples."""
    return [row[start:] for row, start in zip(samples, starts, strict=True)]


def used(message):
    return [sensor["used"] for sensor in message["sensors"]]


def share(messages, modulation):
    return np.mean([message["modulation"] == modulation for message in messages])
