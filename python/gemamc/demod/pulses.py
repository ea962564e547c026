"""The pulse that a track is matched to, before it has learnt any multipath."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..dsp.pulse import default_span, rrc
from ..kernels.jit import Array
from ..kernels.lanes import padded

_STEPS = 256  # per symbol at least; timing is then rounded to -45 dB
_FINE = 32  # points per symbol, for the autocorrelation
_MOST_SPAN = 48  # symbols
LAGS = 128  # half symbols to each side, over which the autocorrelation is kept


class Pulse(NamedTuple):
    taps: Array
    """As `filtering.matched` takes them, with unit energy."""
    correlation: Array
    """With itself, at lags from -`LAGS` to `LAGS` half symbols."""
    slope: float
    """As in `LinearModel`."""
    period: float
    """Samples per symbol."""

    def response(self, frequency: float) -> float:
        """The filter's gain for a tone, at cycles per sample."""
        places = np.arange(self.taps.shape[1]) - self.taps.shape[1] // 2
        return float(self.taps[0] @ np.cos(math.tau * frequency * places))


@lru_cache(maxsize=8)
def pulse_of(period: float, rolloff: float | None, length: float = 1) -> Pulse:
    """A root-raised cosine, or a rectangle for None, made for symbols of `length` periods."""
    if period * length == 1:  # synchronised symbols have no pulse
        taps = np.eye(1, padded(1), padded(1) // 2, dtype=np.float32)
        return Pulse(taps, np.eye(1, 2 * LAGS + 1, LAGS)[0], 0.0, period)
    span = 2 if rolloff is None else min(default_span(rolloff) + 2, _MOST_SPAN)
    width = padded(math.ceil(span * length * period) + 2)

    def shape(t: Array) -> Array:
        if rolloff is None:  # with edges one sample wide, so that it moves smoothly
            return np.clip((length / 2 - np.abs(t)) * period + 0.5, 0, 1)
        # The taper keeps a strong neighbour, or a real signal's mirror image, from leaking in.
        taper = np.cos(np.pi / 2 * np.minimum(np.abs(t) * period / (width / 2 - 1), 1) ** 6)
        return np.asarray(rrc(t / length, rolloff) * taper)

    phases = math.ceil(_STEPS / period)
    taps = shape((np.arange(width) - width // 2 - np.arange(phases)[:, None] / phases) / period)
    taps /= math.sqrt((taps**2).sum() / phases)
    fine = np.abs(np.fft.rfft(shape(np.fft.fftfreq(2 * LAGS * _FINE, 1 / (2 * LAGS))))) ** 2
    lags = np.fft.irfft(fine)
    lags /= lags[0]
    slope = float(lags[_FINE // 2 - 1] - lags[_FINE // 2 + 1]) * _FINE
    halves = np.arange(-LAGS, LAGS + 1) * _FINE // 2
    return Pulse(taps.astype(np.float32), lags[halves], slope, period)
