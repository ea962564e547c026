"""A stretch of the streams as power over time and frequency, at several resolutions.

Throughout this folder, times are in samples and frequencies in cycles per sample.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..dsp.dc import without_mean
from ..dsp.spectrum import Samples

Powers = NDArray[np.floating[Any]]

SIZES = (64, 256, 1024, 4096, 16384)
LEAST_SAMPLES = 4 * SIZES[0]
_USUAL_RATES = {True: 48e3, False: 1e6}  # of real and of complex samples, if none is given
_FINEST_HZ = 2.5  # finer bins would only show the single symbols of a signal 50 Hz wide
_RIPPLE = 0.8  # of the floor: 2.5 dB
_PRESENT = 0.9  # of the time of the fullest sensor; one that ends sooner would step the floor
_CACHED = 1 << 15  # samples that are transformed at a time


class Range(NamedTuple):
    """Of times or of frequencies."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    def overlap(self, other: Range) -> float:
        """Negative by the gap between them, if they are apart."""
        return min(self.high, other.high) - max(self.low, other.low)

    def share_in(self, other: Range) -> float:
        return max(0.0, self.overlap(other)) / self.width

    def likeness(self, other: Range) -> float:
        """The share of the longer that both cover."""
        return max(0.0, self.overlap(other)) / max(self.width, other.width)

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def joined(self, other: Range) -> Range:
        return Range(min(self.low, other.low), max(self.high, other.high))

    def within(self, other: Range) -> Range:
        return Range(max(self.low, other.low), min(self.high, other.high))

    def widened(self, margin: float) -> Range:
        return Range(self.low - margin, self.high + margin)

    def central(self, width: float) -> Range:
        """The middle part, at most that wide."""
        return self.widened(min(0.0, width - self.width) / 2)

    def shifted(self, offset: float) -> Range:
        return Range(self.low + offset, self.high + offset)

    def scaled(self, factor: float) -> Range:
        return Range(self.low * factor, self.high * factor)

    def mirrored(self, about: float) -> Range:
        return Range(2 * about - self.high, 2 * about - self.low)


class Spectrogram:
    """The sensors' powers are added, each over its own noise, so that the gains do not matter.

    Attributes:
        samples: Shape (sensors, n), without DC or the sensors that are silent or end early.
        noise: Each one's rough noise power per sample, which is the unit of its powers.
        band: All the frequencies; for real samples, the positive ones. It holds 0, but its
            middle is elsewhere if a signal lies across -0.5 and 0.5.
        faintest: The lowest SNR that can be told from a ripple of the floor. Each sensor's ripple
            is its own, so several average it out.
    """

    def __init__(self, samples: Samples, sample_rate: float | None) -> None:
        self.is_real = not samples.imag.any()
        self.band = Range(0.0 if self.is_real else -0.5, 0.5)
        self.time = Range(0, samples.shape[1])
        self.sample_rate = sample_rate or _USUAL_RATES[self.is_real]
        self._largest = max(SIZES[2], self.sample_rate / _FINEST_HZ)
        samples = without_mean(samples)
        self.noise = np.array([_rough_noise(row) for row in samples])
        if len(samples) > 1:
            blocks = samples[:, : samples.shape[1] // SIZES[0] * SIZES[0]]
            present = blocks.reshape(len(samples), -1, SIZES[0])[..., ::4].any(axis=2).sum(axis=1)
            self.noise *= present >= _PRESENT * present.max()
        self.samples = samples if self.noise.all() else samples[self.noise > 0]
        self.faintest = _RIPPLE / math.sqrt(max(1, len(self.samples)))
        self._gains: tuple[Powers, Powers] | None = None
        self._powers: dict[int, Powers] = {}
        if not self.is_real and len(self.samples):
            self._move_edge_off_signals()

    def size_for_time(self, duration: float) -> int:
        """The finest resolution that still has 15 frames to average."""
        most = min(duration / 8, self._largest)
        return max(size for size in SIZES if size <= most or size == SIZES[0])

    def size_for_band(self, width: float, bins: float) -> int:
        """The shortest frame in which `width` covers that many bins."""
        largest = self.size_for_time(self.time.width)
        return next((size for size in SIZES if size * width >= bins and size < largest), largest)

    def powers(self, size: int) -> Powers:
        """Shape (frames, bins), from the lowest frequency. Frame k starts at k * size / 2."""
        if size not in self._powers:
            self._powers[size] = self._levelled(size, self._transformed(size))
        return self._powers[size]

    @cached_property
    def transform(self) -> Samples:
        """Of the first sensor's samples, in FFT order."""
        return np.asarray(fft.fft(self.samples[0]))

    def level(self, times: Powers, gains: Powers) -> None:
        """From now on, divide every power by the gain at its time."""
        self._gains = times, gains
        self._powers = {size: self._levelled(size, one) for size, one in self._powers.items()}

    def frames(self, size: int, time: Range) -> slice:
        """Those whose middles lie within `time`, and at least one."""
        count = len(self.powers(size))
        first = min(max(0, math.ceil(2 * time.low / size - 1)), count - 1)
        return slice(first, min(max(math.ceil(2 * time.high / size - 1), first + 1), count))

    def bins(self, size: int, band: Range) -> slice:
        """Those whose middles lie within `band`, and at least one."""
        count = round(size * self.band.width)
        first = min(max(0, math.ceil((band.low - self.band.low) * size)), count - 1)
        stop = math.ceil((band.high - self.band.low) * size)
        return slice(first, min(max(stop, first + 1), count))

    def frequencies(self, size: int) -> Powers:
        return self.band.low + np.arange(round(size * self.band.width)) / size

    def band_of(self, size: int, first: float, stop: float) -> Range:
        low = self.band.low - 0.5 / size
        return Range(low + float(first) / size, low + float(stop) / size)

    def series(self, size: int, band: Range, time: Range) -> Powers:
        """The mean power within `band`, frame by frame."""
        part = self.powers(size)[self.frames(size, time), self.bins(size, band)]
        return np.asarray(np.einsum("ij->i", part) / np.float32(part.shape[1]))

    def _move_edge_off_signals(self) -> None:
        """The band is a circle. If a signal lies across its ends, cut it where it is quietest."""
        size = SIZES[0]
        level = self.powers(size).mean(axis=0)
        if min(level[1], level[-1]) > 2 * np.median(level):
            quietest = int(ndimage.maximum_filter1d(level, 5, mode="wrap").argmin())
            shift = (quietest + size // 2 - 1) % size - size // 2 + 1
            self.band = self.band.shifted(shift / size)
            self._powers[size] = np.roll(self._powers[size], -shift, axis=1)

    def _levelled(self, size: int, powers: Powers) -> Powers:
        if self._gains:
            middles = (np.arange(len(powers)) + 1) * size / 2
            powers /= np.interp(middles, *self._gains).astype(np.float32)[:, None]
        return powers

    def _transformed(self, size: int) -> Powers:
        window = np.sin(np.pi * np.arange(size) / size) ** 2
        window /= math.sqrt(len(self.samples) * np.sum(window**2))
        if not self.is_real:
            window[1::2] *= -1  # puts the lowest frequency first
        count, bins = 2 * self.samples.shape[1] // size - 1, round(size * self.band.width)
        total, step = np.empty((count, bins), np.float32), max(4, _CACHED // size)
        # As pairs of floats, which NumPy multiplies several times faster than complex numbers.
        parts = 1 if self.is_real else 2
        for sensor, noise in enumerate(self.noise[self.noise > 0]):
            row = self.samples[sensor].real if self.is_real else self.samples[sensor].view("f4")
            frames = sliding_window_view(row, parts * size)[:: parts * size // 2]
            scaled = np.repeat(window / math.sqrt(noise), parts).astype(np.float32)
            for first in range(0, count, step):
                part, out = frames[first : first + step] * scaled, total[first : first + step]
                spectra = (
                    fft.rfft(part) if self.is_real else fft.fft(part.view("c8"), overwrite_x=True)
                )
                squares = np.square(spectra.view("f4"), out=spectra.view("f4"))[:, : 2 * bins]
                if sensor:
                    squares[:, ::2] += out
                np.add(squares[:, ::2], squares[:, 1::2], out=out)
        shift = 0 if self.is_real else round(self.band.middle * size)
        return np.roll(total, -shift, axis=1) if shift else total


def _rough_noise(row: Samples) -> float:
    """The lower quartile of a coarse spectrum, but no more than 60 dB below its mean."""
    size = SIZES[1]
    frames = row[: len(row) // size * size].reshape(-1, size)
    frames = frames[:: max(1, len(frames) // 128)].astype(np.complex128)
    if not frames.any():
        return float(np.mean(np.abs(row).astype(np.float64) ** 2))
    window = np.hanning(size)
    level = np.mean(np.abs(fft.fft(frames * window)) ** 2, axis=0) / np.sum(window**2)
    return float(max(np.percentile(level, 25), 1e-6 * level.mean()))
