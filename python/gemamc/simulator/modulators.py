"""From symbols to the waveforms that are not one pulse per symbol: FSK, OOK and offset PSK.

Each takes endless chunks of symbols and yields chunks of the waveform, whose first item lies at
the centre of symbol `LEAD`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..dsp.pulse import gaussian_phase_pulse
from .track import Complexes

KEYED_OVERSAMPLING = 32  # items per symbol: room for eight tones at an index of 2
LEAD = 8  # symbols that a modulator takes before its first item


def frequency_keyed(symbols: Iterator[Complexes], step: float, bt: float) -> Iterator[Complexes]:
    """Continuous-phase FSK, in which a symbol a turns the phase by `step` times a radians.

    `bt` is the bandwidth-time product of the Gaussian filter, and infinite for none.
    """
    rate = KEYED_OVERSAMPLING
    times = np.arange(-LEAD * rate - 1, LEAD * rate + 1) / rate
    pulse = np.diff(gaussian_phase_pulse(times, bt))
    held, phase = np.zeros(0), 0.0
    for chunk in symbols:
        held = np.concatenate([held[-2 * LEAD :], chunk.real])
        spans = np.lib.stride_tricks.sliding_window_view(held, 2 * LEAD + 1)
        taps = np.pad(pulse, (0, rate - 1)).reshape(-1, rate)[::-1]
        phases = phase + step * np.cumsum(spans @ taps)
        phase = phases[-1] % math.tau
        yield np.exp(1j * phases)


def on_off_keyed(symbols: Iterator[Complexes]) -> Iterator[Complexes]:
    """Rectangular pulses."""
    skipped = LEAD * KEYED_OVERSAMPLING + KEYED_OVERSAMPLING // 2
    for chunk in symbols:
        yield np.repeat(chunk, KEYED_OVERSAMPLING)[skipped:]
        skipped = 0


def staggered(symbols: Iterator[Complexes]) -> Iterator[Complexes]:
    """Two items per symbol: I, and half a symbol later Q."""
    skipped = 2 * LEAD
    for chunk in symbols:
        yield np.stack([chunk.real, 1j * chunk.imag], axis=1).ravel()[skipped:]
        skipped = 0


def turning(symbols: Iterator[Complexes], turn: float) -> Iterator[Complexes]:
    """Each symbol `turn` cycles further round than the one before."""
    first = -LEAD
    for chunk in symbols:
        places = first + np.arange(chunk.size)
        yield (chunk * np.exp(2j * np.pi * (turn * places % 1)))[places >= 0]
        first += chunk.size
