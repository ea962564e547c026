"""Where a signal of any kind may lie, in frequency (cycles per sample) and in time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..dsp.lines import LineSpectrum, local_mean, moving_mean
from .spectrum import Floats, Samples, cut_band, find_bands, power_spectra, smoothed, wrapped

_HELD = 0.98  # of the power, within the bandwidth
_CELL = 16  # independent samples over which power is averaged; noise then scatters by 1 dB
_BRIDGED = 4  # cells; OOK's gaps are not the ends of its bursts
_CONTRAST = 4.0  # between a burst and the gaps
_MOST_BUMPS = 4
_LINE = 12.0  # nats beyond the search
_RANGE = 1e-4  # what lies further below the peak is leakage or a filter's stopband


class Region(NamedTuple):
    center: float
    width: float

    def holds(self, frequency: float) -> bool:
        return abs(wrapped(frequency - self.center)) <= self.width / 2


class Occupancy:
    """One row's spectrum above its noise."""

    def __init__(self, row: Samples) -> None:
        self._row = row
        self._bins = bins = 1 << min(14, max(5, (len(row) // 8).bit_length() - 1))
        self._level = level = power_spectra(row[None], bins)[0]
        broad = smoothed(level, bins / 64)
        live = broad[broad > _RANGE * np.percentile(broad, 90)]
        self._floor = float(np.percentile(live, 20))
        self._scatter = 1.3 * math.sqrt(bins / len(row))

    def bumps(self, near: float | None) -> list[Region]:
        """Strongest first."""
        bands = find_bands(self._row[None], None, near)[:_MOST_BUMPS]
        return [
            self.within(Region(band.center, 2 * band.extent)) or Region(*band[:2]) for band in bands
        ]

    def power(self, extent: Region) -> float:
        """Above the noise."""
        return float(self._excess().take(self._bins_of(extent), mode="wrap").sum()) / self._bins

    def _bins_of(self, extent: Region) -> NDArray[np.int_]:
        half = max(2, round(extent.width * self._bins / 2))
        return round(extent.center * self._bins) + np.arange(-half, half)

    def everything(self) -> Region | None:
        """All that stands above the noise, as one signal: its tones may lie far apart."""
        return self.within(Region(0.0, 1.0))

    def carrier(self, near: Region | None) -> Region | None:
        """The tallest line, with the sidebands that it has on both sides."""
        spectrum = LineSpectrum(self._row, 1.0)
        middle, reach = (near.center, near.width / 2) if near else (0.0, 0.5)
        line = spectrum.tallest(middle, reach).frequency
        around = spectrum.power.take(round(line / spectrum.step) + np.arange(-80, 81), mode="wrap")
        if around.max() < (math.log(len(self._row)) + _LINE) * local_mean(around, 161)[80]:
            return None
        excess, offsets = self._excess(), np.arange(4, self._bins // 2)
        at = round(line * self._bins)
        sides = np.minimum(*(excess.take(at + way * offsets, mode="wrap") for way in (1, -1)))
        if sides.sum() < 1e-4 * self._level[at % self._bins]:
            return Region(wrapped(line), 0.0)
        edge = offsets[np.searchsorted(np.cumsum(sides), 0.9 * sides.sum())]
        return Region(wrapped(line), 2 * float(edge) / self._bins)

    def _excess(self) -> Floats:
        """The power above the floor, wherever a line or a broad rise is more than chance."""
        level, floor, broad = self._level, self._floor, self._bins / 64 + 1
        is_line = level > floor * (1 + 12 * self._scatter)
        is_rise = smoothed(level, broad) > floor * (1.3 + 5 * self._scatter / math.sqrt(broad))
        return np.where(is_line | is_rise, np.maximum(level - floor, 0), 0.0)

    def within(self, region: Region) -> Region | None:
        bins = self._bins_of(region)
        total = np.cumsum(self._excess().take(bins, mode="wrap"))
        if total[-1] <= 0:
            return None
        low, high = bins[np.searchsorted(total, total[-1] * np.array([1 - _HELD, 1 + _HELD]) / 2)]
        return Region(
            wrapped(float(low + high) / 2 / self._bins), float(high - low + 1) / self._bins
        )


def loudest_burst(row: Samples, extent: Region, most: int) -> slice:
    """The burst with the most energy in `extent`, or all if there are none; cut to `most`
    independent samples."""
    spectrum = fft.fft(row, fft.next_fast_len(len(row)))[None]
    cut, _, rate = cut_band(spectrum, extent.center, max(extent.width, 4 * _CELL / len(row)))
    power = moving_mean(np.abs(fft.ifft(cut[0])[: int(len(row) * rate)]) ** 2, _CELL + 1)
    high, low = float(moving_mean(power, 4 * _CELL + 1).max()), float(np.percentile(power, 10))
    first, stop = 0, len(power)
    if high > _CONTRAST * low:
        on = power > max(math.sqrt(high * low), high / 10)
        bridge = _BRIDGED * _CELL + 1
        on = ndimage.minimum_filter1d(ndimage.maximum_filter1d(on, bridge), bridge)
        edges = np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2)
        energy = np.concatenate([[0], np.cumsum(power)])
        first, stop = edges[np.argmax(energy[edges[:, 1]] - energy[edges[:, 0]])].tolist()
        ramp = min(_CELL // 2, (stop - first) // 8)
        first, stop = first + ramp, stop - ramp
    spare = max(0, stop - first - most) // 2
    return slice(round((first + spare) / rate), round((stop - spare) / rate))
