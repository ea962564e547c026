"""Endless supplies for a `Track`: random symbols, and signals that have none.

Each yields chunks of a fixed size, so its draws do not depend on how the stream is read.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from .pulses import Reals
from .scenario import Scenario
from .track import Complexes

OVERSAMPLING = 8  # a waveform's samples per symbol
_CHUNK = 256  # symbols
_OFDM_CARRIERS, _OFDM_PREFIX = 64, 16


def random_symbols(
    rng: Generator, points: Complexes, skew: float = 0.0, preamble: int = 0, frame: int = 1
) -> Iterator[Complexes]:
    """Independent symbols, but for `preamble` alternating ones in every `frame`."""
    weights = (1 - skew) ** np.linspace(0, 1, points.size)
    edges = np.cumsum(rng.permutation(weights) if skew else weights)
    pair = points[[0, int(np.argmax(np.abs(points - points[0])))]]
    for start in itertools.count(0, _CHUNK):
        symbols = points[np.searchsorted(edges, rng.random(_CHUNK) * edges[-1])]
        if preamble:
            place = (start + np.arange(_CHUNK)) % frame
            symbols = np.where(place < preamble, pair[place % 2], symbols)
        yield symbols


def _frequency_modulated(frequencies: Iterator[Reals]) -> Iterator[Complexes]:
    """`frequencies` are in cycles per symbol, one per waveform sample."""
    cycles = np.zeros(1)
    for frequency in frequencies:
        cycles = cycles[-1] % 1 + np.cumsum(frequency) / OVERSAMPLING
        yield np.exp(2j * np.pi * cycles)


def _silence(rng: Generator, scenario: Scenario) -> Iterator[Complexes]:
    return itertools.repeat(np.zeros(_CHUNK * OVERSAMPLING, np.complex128))


def _tone(rng: Generator, scenario: Scenario) -> Iterator[Complexes]:
    frequency = np.full(_CHUNK * OVERSAMPLING, rng.uniform(-0.4, 0.4))
    return _frequency_modulated(itertools.repeat(frequency))


def _carrier(rng: Generator, scenario: Scenario) -> Iterator[Complexes]:
    return itertools.repeat(np.ones(_CHUNK * OVERSAMPLING, np.complex128))


def _am(rng: Generator, scenario: Scenario) -> Iterator[Complexes]:
    """A carrier whose envelope follows 16 tones, with the RMS of one tone of `depth`."""
    tones = rng.uniform(0.1, 1, 16) * rng.uniform(0.2, 0.5)
    phases = rng.random(tones.size)
    depth = scenario.depth
    t = np.arange(_CHUNK * OVERSAMPLING)[:, None] / OVERSAMPLING
    for start in itertools.count(0, _CHUNK):
        message = np.cos(2 * np.pi * (tones * (start + t) + phases)).sum(axis=1)
        yield (1 + depth * message / np.sqrt(tones.size) + 0j) / np.sqrt(1 + depth**2 / 2)


def _fm(rng: Generator, scenario: Scenario) -> Iterator[Complexes]:
    """A message of 16 tones, with a bandwidth and a deviation that about fill the channel."""
    tones = rng.uniform(0.1, 1, 16) * rng.uniform(0.05, 0.25)
    phases = rng.random(tones.size)
    amplitude = rng.uniform(0.1, 0.3) * np.sqrt(2 / tones.size)
    t = np.arange(_CHUNK * OVERSAMPLING)[:, None] / OVERSAMPLING
    return _frequency_modulated(
        amplitude * np.cos(2 * np.pi * (tones * (start + t) + phases)).sum(axis=1)
        for start in itertools.count(0, _CHUNK)
    )


def _fsk(rng: Generator, scenario: Scenario) -> Iterator[Complexes]:
    """Two or four tones with continuous phase, the outer ones 0.5 to 1 symbol rates apart."""
    tones = np.linspace(-0.5, 0.5, rng.choice([2, 4])) * rng.uniform(0.5, 1)
    return _frequency_modulated(
        np.repeat(rng.choice(tones, _CHUNK), OVERSAMPLING) for _ in itertools.count()
    )


def _ofdm(rng: Generator, scenario: Scenario) -> Iterator[Complexes]:
    """QPSK on 64 carriers that span one symbol rate, with a cyclic prefix of a quarter."""
    size = _OFDM_CARRIERS * OVERSAMPLING
    carriers = np.r_[-_OFDM_CARRIERS // 2 : 0, 1 : _OFDM_CARRIERS // 2 + 1]
    spectrum = np.zeros(size, np.complex128)
    skipped = int(rng.integers(size))
    while True:
        spectrum[carriers] = 1j ** rng.integers(4, size=carriers.size)
        body = np.fft.ifft(spectrum) * size / np.sqrt(carriers.size)
        yield np.concatenate([body[-_OFDM_PREFIX * OVERSAMPLING :], body])[skipped:]
        skipped = 0


WAVEFORMS: dict[str, Callable[[Generator, Scenario], Iterator[Complexes]]] = {
    "noise": _silence,
    "tone": _tone,
    "FM": _fm,
    "FSK": _fsk,
    "OFDM": _ofdm,
    "CW": _carrier,
    "AM": _am,
}
OTHER_SIGNALS = ("noise", "tone", "FM", "FSK", "OFDM")
"""Names that a mapping may not give to points."""
