"""A band with many emitters, steady or in bursts, for trying the scanner."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from .receivers import Samples
from .source import Source

_SPS = 16  # at which an emitter is made, before it is interpolated
_CHUNK = 1 << 18


class Station(NamedTuple):
    """Frequencies are in cycles per sample, and times in samples."""

    modulation: str
    center: float
    sps: int
    """A multiple of 4."""
    snr_db: float
    """Es/N0."""
    bursts: Sequence[tuple[int, int]] = ()
    """The start and the end of each; none for a steady signal."""
    settings: Mapping[str, Any] = {}
    """Keywords of `Scenario`, such as `index` or `rolloff`."""


def band(stations: Sequence[Station], length: int, seed: int = 0) -> Iterator[Samples]:
    """One sensor's samples in pieces, with noise of unit power."""
    rng = np.random.default_rng(seed)
    waveforms = [_waveform(station, (seed, k)) for k, station in enumerate(stations)]
    for first in range(0, length, _CHUNK):
        times = np.arange(first, first + _CHUNK)
        total = rng.standard_normal(2 * _CHUNK, np.float32).view(np.complex64) * np.float32(
            0.5**0.5
        )
        for station, waveform in zip(stations, waveforms, strict=True):
            samples = next(waveform)
            for start, stop in station.bursts or [(0, length)]:
                part = slice(max(0, start - first), max(0, stop - first))
                phase = (2 * np.pi * (station.center * times[part] % 1)).astype(np.float32)
                total[part] += samples[part] * (np.cos(phase) + 1j * np.sin(phase))
        yield total[: length - first]


def _waveform(station: Station, seed: tuple[int, int]) -> Iterator[Samples]:
    """At 0 Hz, `_CHUNK` samples at a time."""
    factor = max(k for k in range(1, max(1, station.sps // _SPS) + 1) if station.sps % k == 0)
    channel: dict[str, Any] = {
        "snr_db": station.snr_db,
        "noise_power": 0,
        "fading": False,
        "num_symbols": 4096,
    }
    source = Source(
        station.modulation, sps=station.sps // factor, seed=seed, **channel, **station.settings
    )
    taps = signal.firwin(12 * factor + 1, 0.8 / factor, window=("kaiser", 8)) * math.sqrt(factor)
    taps, count = taps.astype(np.float32), _CHUNK // factor + 1
    held, ready = source.read(12)[0][0], np.zeros(0, np.complex64)
    while True:
        held = np.concatenate([held[-12:], source.read(count)[0][0]])
        ready = np.concatenate(
            [ready, signal.upfirdn(taps, held, factor)[12 * factor :][: count * factor]]
        )
        yield ready[:_CHUNK]
        ready = ready[_CHUNK:]
