"""Cuts every signal's channel out of one transform of the stretch (overlap-save)."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..stream.buffer import Samples
from .box import Box
from .spectrogram import Powers, Range

_OVERSAMPLING = 3.0  # at least: the receiver reads the noise beside a signal
_LEAST_SAMPLES = 2048  # that a box should give, however narrow it is
_OFF_CENTRE = 1 / 12  # of the channel's rate: a carrier at 0 Hz would pass for a DC offset
_CROSSFADE = 0.04  # of the width that is kept


class SignalChannel(NamedTuple):
    center: float
    decimation: int

    @classmethod
    def around(cls, box: Box, length: int) -> SignalChannel:
        """For transforms of `length` samples."""
        most = min(
            1 / (_OVERSAMPLING * box.band.width), min(box.time.width, length) / _LEAST_SAMPLES
        )
        decimation = 1 << max(0, math.floor(math.log2(most)))
        if box.band.holds(0):  # the receiver knows how to tell a DC offset from a carrier
            return cls(0.0, decimation)
        center = box.band.middle - _OFF_CENTRE / decimation
        return cls(round(center * length) / length, decimation)


class Channeliser:
    """`samples` begin at `start`, and `noise` is each sensor's unit of the boxes' powers."""

    def __init__(self, samples: Samples, start: int, noise: Powers) -> None:
        self._samples, self._start, self._noise = samples, start, noise
        self.length = samples.shape[1]

    @cached_property
    def _spectra(self) -> Samples:
        return np.asarray(fft.fft(self._samples))

    def cut(self, channel: SignalChannel, box: Box, first: int, stop: int) -> Samples:
        """The channel's samples `first` to `stop`. Sample k lies at the input's k * decimation.

        Noise at the floor's level stands in for the neighbours, since an empty band beside the
        signal would pass for a lower floor.
        """
        length, (center, decimation) = self.length, channel
        size, middle = length // decimation, round(center * length)
        offsets = fft.ifftshift(np.arange(size) - size // 2)
        kept = _taper(center + offsets / length, box.clear)
        for hole in box.holes:
            kept *= 1 - _taper(center + offsets / length, hole.widened(hole.width / 4))
        inside = np.flatnonzero(kept)
        lead = -self._start % decimation
        cycles = (offsets[inside] * lead - middle * self._start % length) / length
        spectra = self._filler(size, box.noise) * np.sqrt(1 - kept**2)
        weights = (kept[inside] * np.exp(2j * np.pi * cycles)).astype(np.complex64)
        spectra[:, inside] += self._spectra[:, (middle + offsets[inside]) % length] * weights
        if not box.band.holds(0) and abs(middle) < size // 2:
            spectra[:, -middle] = 0  # the radio's DC offset
        origin = (self._start + lead) // decimation
        samples = fft.ifft(spectra, overwrite_x=True)[:, first - origin : stop - origin]
        return np.asarray(samples / np.float32(decimation))

    def _filler(self, size: int, floor: float) -> Samples:
        rng = np.random.default_rng([size, abs(self._start)])
        values = rng.standard_normal((len(self._noise), 2 * size), np.float32).view(np.complex64)
        deviations = np.sqrt(floor * self._noise * self.length / 2).astype(np.float32)
        return np.asarray(values * deviations[:, None])


def _taper(frequencies: Powers, band: Range) -> Powers:
    """1 within `band`, falling to 0 at its edges."""
    if band.width >= 1:
        return np.ones(len(frequencies), np.float32)
    around = (frequencies - band.middle + 0.5) % 1 - 0.5
    depth = (band.width / 2 - np.abs(around)) / (_CROSSFADE * band.width)
    return np.asarray(np.sin(np.pi / 2 * np.clip(depth, 0, 1).astype(np.float32)))
