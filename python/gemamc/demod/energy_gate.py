"""Spares the classifier most of the windows between bursts, which cost it the most."""

from __future__ import annotations

import math

import numpy as np

from ..kernels.jit import Array
from ..stream.tuning import Tuning
from .pulses import pulse_of
from .search import filtered
from .streams import Streams

_EVERY = 4  # windows, of which one is classified anyway: a receiver's AGC can hide a burst
_NEWS = 2.5  # deviations of the noise's power, which chance passes once in 80 windows


class EnergyGate:
    """Knows the power of the windows that held no signal. A track goes back over any it skips."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._levels: list[Array] = []
        self._latest, self._skipped = np.zeros(0), 0

    def note(self, is_empty: bool) -> None:
        """Of the window that was last let through."""
        self._levels = [*self._levels[-3:], self._latest] if is_empty else []

    def lets_through(self, tuning: Tuning, starts: Array, symbols: int) -> bool:
        """Whether the window at the samples `starts` is worth classifying."""
        signal, width = tuning.signal, max(1.0, tuning.signal.width - 1)
        period = max(1.0, signal.sps / width)
        taps, count = pulse_of(period, signal.rolloff).taps, round(symbols * width)
        rows = (
            filtered(self._streams, row, taps, start, period / 2, 2 * count, tuning.center)
            for row, start in enumerate(starts.tolist())
        )
        powers = np.array([np.vdot(row, row.astype(complex)).real + 1e-200 for row in rows])
        if len(self._levels) > 1 and self._skipped < _EVERY - 1:
            changes = np.log(powers / np.mean(self._levels, axis=0))
            deviation = math.sqrt((1 + 1 / len(self._levels)) / count)
            if abs(changes.sum()) < _NEWS * deviation * math.sqrt(len(powers)):
                self._skipped += 1
                return False
        self._latest, self._skipped = powers, 0
        return True
