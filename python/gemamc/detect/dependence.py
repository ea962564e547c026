"""Whether the powers in two bands vary together, in turn, or independently."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .bumps import Spectrum
from .spectrogram import Powers, Range, Spectrogram

_SURE = 4.5  # deviations: independent emitters are joined once in 150,000 comparisons
_OVERLAP = 1.3  # by which overlapping frames widen a correlation's scatter
_MOST_FRAMES = 1024
_LEAKY = 1.5  # times a band's own level, when the window lets its neighbours in


class Dependence(NamedTuple):
    correlation: float
    scatter: float
    """Its standard deviation, were the two independent."""

    @property
    def is_sure(self) -> bool:
        return abs(self.correlation) > _SURE * self.scatter


class Envelopes:
    """Compares changes, not levels, so that fading and switching on and off count little."""

    def __init__(self, spectrogram: Spectrogram, spectrum: Spectrum) -> None:
        self._spectrogram, self._spectrum = spectrogram, spectrum
        self._series: dict[tuple[int, Range], Powers] = {}
        self._changes: dict[tuple[int, tuple[Range, ...]], Powers] = {}
        self._sizes: dict[Range, int] = {}

    def between(self, one: Range, other: Range) -> Dependence:
        apart = self._spectrogram.size_for_band(abs(one.middle - other.middle), 3)
        size = max(self._size_for(one), self._size_for(other), apart)
        # The window spreads each frequency over neighbouring bins, which must not be compared.
        lower, upper = sorted([one, other])
        if (excess := (2 / size + lower.overlap(upper)) / 2) > 0:
            lower = Range(min(lower.low, lower.high - excess - 1 / size), lower.high - excess)
            upper = Range(upper.low + excess, max(upper.high, upper.low + excess + 1 / size))
        return _compared(self._changes_in(size, (lower,)), self._changes_in(size, (upper,)))

    def against_rest(self, parts: Sequence[tuple[Range, ...]]) -> list[Dependence]:
        """Of the sum over each part's bands with the sum over all the others."""
        bands = [band for part in parts for band in part]
        size = max(self._spectrogram.size_for_band(band.width, 3) for band in bands)
        rests = [tuple(band for band in bands if band not in part) for part in parts]
        return [
            _compared(self._changes_in(size, part), self._changes_in(size, rest))
            for part, rest in zip(parts, rests, strict=True)
        ]

    def _size_for(self, band: Range) -> int:
        """The shortest frames, and so the most, in which the band still holds its own power."""
        if band not in self._sizes:
            spectrum, size = self._spectrum, self._spectrogram.size_for_band(band.width, 1)
            level = float(spectrum.level[self._spectrogram.bins(spectrum.size, band)].mean())
            while size < spectrum.size and self._power_in(size, band).mean() > _LEAKY * level:
                size *= 4
            self._sizes[band] = size
        return self._sizes[band]

    def _power_in(self, size: int, band: Range) -> Powers:
        if (size, band) not in self._series:
            time, half = self._spectrum.time, _MOST_FRAMES * size / 4
            time = time.within(Range(time.middle - half, time.middle + half))
            self._series[size, band] = self._spectrogram.series(size, band, time)
        return self._series[size, band]

    def _changes_in(self, size: int, bands: tuple[Range, ...]) -> Powers:
        if (size, bands) not in self._changes:
            power = sum(self._power_in(size, band) * band.width for band in bands)
            series = np.sqrt(power, dtype=np.float64)
            changes = series[2:] - series[:-2]
            # Clipped, since a hopper's few large steps would pass for the tones of FSK.
            rank = 4 * len(changes) // 5
            limit = np.partition(np.abs(changes), rank)[rank] if len(changes) else 0.0
            self._changes[size, bands] = np.minimum(np.maximum(changes, -limit), limit)
        return self._changes[size, bands]


def _compared(first: Powers, second: Powers) -> Dependence:
    products = first * second
    if not (scatter := math.sqrt(products @ products)):
        return Dependence(0.0, 1.0)
    scale = math.sqrt(float(first @ first) * float(second @ second))
    return Dependence(float(products.sum()) / scale, _OVERLAP * scatter / scale)
