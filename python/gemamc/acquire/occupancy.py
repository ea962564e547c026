"""Where, within or about its box, a transmitter has the most to say."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..detect.box import Box
from ..detect.spectrogram import Range
from ..dsp.lines import moving_mean
from ..dsp.spectrum import Floats, Samples, power_spectra

_FRAMES = 8  # the fewest spectra that are averaged
_PARTS = 32  # of the time that is examined
_SAME_POWER = 2.5  # the factor within which a transmitter's power stays
_ABOVE = 3.0  # times the floor; a mean of 8 frames of noise passes it in one bin of 20,000


class Place(NamedTuple):
    time: Range
    band: Range


class Occupancy:
    """The spectra of the parts of a box's time, and of half as long again at each end."""

    def __init__(self, row: Samples, box: Box) -> None:
        self._box, self._row, self._size = box, row, 64 if box.band.width > 0.5 else 256
        self._time = box.time.widened(box.time.width / 2).within(Range(0, len(row)))
        self._parts = min(_PARTS, int(self._time.width) // (self._size * _FRAMES))
        self._clear = box.clear.within(Range(-0.5, 0.5).shifted(box.band.middle))
        self._bins = np.arange(
            round(self._clear.low * self._size), round(self._clear.high * self._size) + 1
        )

    def while_modulated(self) -> Place:
        """The box; or a wider band and its time, if the transmitter's power moves there.

        The detector draws its box around what is on for most of the time. That may be only an idle
        carrier, the pauses in speech, or one tone of FSK. A transmitter keeps its power when it
        starts to modulate, and that shows which other moments and frequencies are its own.
        """
        box = self._box
        if self._parts < 2 or not self._is_inside.any():
            return Place(box.time, box.band)
        powers = self._excess.sum(axis=1)
        usual = np.percentile(powers[self._is_inside], 75)
        runs, _ = ndimage.label((powers > usual / _SAME_POWER) & (powers < usual * _SAME_POWER))
        own = np.flatnonzero(np.isin(runs, runs[self._is_inside]) & (runs > 0))
        bands = [self._band(part) for part in own]
        widest = max(bands, key=lambda band: band.width, default=box.band)
        is_wider = widest.width > 1.6 * max(box.band.width, 4 / self._size)
        if not (is_wider and widest.overlap(box.band) > 0):
            return Place(box.time, box.band)
        alike = own[[band.width > widest.width / 2 for band in bands]]
        return Place(self._during(alike), widest.within(self._clear))

    def above_own_floor(self) -> Place | None:
        """A narrower signal within a box of noise: a passband, or a time of higher gain."""
        if self._parts < 2:
            return None
        return self._in_passband() if self._box.band.width <= 0.5 else self._in_loud_noise()

    def _in_passband(self) -> Place | None:
        box, size = self._box, fft.next_fast_len(round(64 / self._box.band.width))
        row = self._row[int(box.time.low) : int(box.time.high)]
        if len(row) < 4 * _FRAMES * size:
            return None
        bins = np.arange(round(box.band.low * size), round(box.band.high * size))
        power = moving_mean(power_spectra(row[None], size)[0].take(bins, mode="wrap"), 3)
        floor = np.percentile(power, 40)
        if power.max() < _SAME_POWER * floor:
            return None
        runs, _ = ndimage.label(power > floor + (power.max() - floor) / 5)
        own = bins[runs == runs[power.argmax()]] / size
        band = Range(float(own[0]), float(own[-1])).widened(1 / size)
        return Place(box.time, band) if band.width < box.band.width / 2 else None

    def _in_loud_noise(self) -> Place | None:
        if not self._excess.any():
            return None
        powers = self._excess.sum(axis=1)
        runs, _ = ndimage.label(powers > powers.max() / _SAME_POWER)
        own = np.flatnonzero(runs == runs[powers.argmax()])
        own = own[1:-1] if len(own) > 2 else own  # the outer ones hold some of the noise
        return Place(self._during(own), self._band(own[len(own) // 2]))

    @cached_property
    def _is_inside(self) -> np.ndarray:
        middles = self._time.low + (np.arange(self._parts) + 0.5) * self._time.width / self._parts
        return np.asarray((middles >= self._box.time.low) & (middles <= self._box.time.high))

    @cached_property
    def _excess(self) -> Floats:
        """The density above the floor, shape (parts, bins)."""
        box, bins, length = self._box, self._bins, int(self._time.width) // self._parts
        pieces = self._row[int(self._time.low) :][: self._parts * length].reshape(-1, length)
        frames = pieces[:, : min(length // self._size, 4 * _FRAMES) * self._size].reshape(
            self._parts, -1, self._size
        )
        window = np.hanning(self._size).astype(np.float32)
        density = np.mean(np.abs(fft.fft(frames * window)) ** 2, axis=1) / float(window @ window)
        floor = np.maximum(np.median(density, axis=1, keepdims=True), box.noise)
        density = density.take(bins, axis=1, mode="wrap")
        excess = np.where(density > _ABOVE * floor, density - box.noise, 0.0) * (bins != 0)
        # What is there throughout, beside the box, is another signal or a spur.
        is_beside = (
            np.abs(bins / self._size - box.band.middle) > box.band.width / 2 + 2 / self._size
        )
        return np.asarray(np.maximum(excess - 2 * is_beside * excess.min(axis=0), 0))

    def _band(self, part: int) -> Range:
        """From the middle 70% of the power, without sidelobes and a clipping receiver's images."""
        total = np.cumsum(self._excess[part])
        low, high = (
            self._bins[np.searchsorted(total, total[-1] * np.array([0.15, 0.85]))] / self._size
        )
        return Range(float(low), float(high)).widened(0.3 * (high - low) + 0.5 / self._size)

    def _during(self, parts: np.ndarray) -> Range:
        span = Range(int(parts[0]), int(parts[-1]) + 1)
        return span.scaled(self._time.width / self._parts).shifted(self._time.low)
