"""Cuts every signal's channel out of one transform of the stretch (overlap-save)."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..dsp.spectrum import Samples
from .box import Box
from .spectrogram import Powers, Range

_OVERSAMPLING = 3.0  # at least: the receiver reads the noise beside a signal
_LEAST_SAMPLES = 2048  # that a box should give, however narrow it is
_OFF_CENTRE = 1 / 12  # of the channel's rate: a carrier at 0 Hz would pass for a DC offset
_SPOILED = 64  # each end of the stretch, as a part of it
_RINGING = 256  # samples of a channel, for which its filter rings
_CROSSFADE = 0.04  # of the width that is kept


class SignalChannel(NamedTuple):
    center: float
    decimation: int

    @classmethod
    def around(cls, box: Box) -> SignalChannel:
        most = min(1 / (_OVERSAMPLING * box.band.width), box.time.width / _LEAST_SAMPLES)
        decimation = 1 << max(0, math.floor(math.log2(most)))
        if box.band.holds(0):  # the receiver knows how to tell a DC offset from a carrier
            return cls(0.0, decimation)
        return cls(box.band.middle - _OFF_CENTRE / decimation, decimation)


class Channeliser:
    """`samples` begin at `start`, and `noise` is each sensor's unit of the boxes' powers.

    Attributes:
        usable: The times that can be cut. A transform wraps round, which spoils its two ends.
    """

    def __init__(self, samples: Samples, start: int, noise: Powers) -> None:
        self._samples, self._start, self._noise = samples, start, noise
        self._length = samples.shape[1]
        self.usable = Range(start, start + self._length).widened(-self._length / _SPOILED)

    def cut(self, channel: SignalChannel, box: Box, first: int, stop: int) -> Samples:
        """The channel's samples `first` to `stop`. Sample k lies at the input's k * decimation.

        Noise at the floor's level stands in for the neighbours, since an empty band beside the
        signal would pass for a lower floor.
        """
        center, decimation = channel
        start, whole = self._transform(first * decimation, stop * decimation, decimation)
        length = whole.shape[1]
        size, middle = length // decimation, round(center * length)
        offsets = fft.ifftshift(np.arange(size) - size // 2)
        kept = _taper((middle + offsets) / length, box.clear)
        for hole in box.holes:
            kept *= 1 - _taper((middle + offsets) / length, hole.widened(hole.width / 4))
        inside, lead = np.flatnonzero(kept), -start % decimation
        spectra = self._filler(size, box.noise * length) * np.sqrt(1 - kept**2)
        weights = kept[inside] * _turns(offsets[inside] * lead / length)
        spectra[:, inside] += whole[:, (middle + offsets[inside]) % length] * weights
        if not box.band.holds(0) and abs(middle) < size // 2:
            spectra[:, -middle] = 0  # the radio's DC offset
        origin = (start + lead) // decimation
        samples = fft.ifft(spectra, overwrite_x=True)[:, first - origin : stop - origin]
        # The bins are only near the centre, and their phase counts from the transform's start.
        times = np.arange(first, stop) * decimation - start
        cycles = (middle / length - center) * times - center * start % 1
        return np.asarray(samples * _turns(cycles) / np.float32(decimation))

    def _transform(self, first: int, stop: int, decimation: int) -> tuple[int, Samples]:
        """The whole stretch's, which all signals share; or, for a short burst, that of its part."""
        needed = stop - first + 2 * _RINGING * decimation
        length = 1 << (needed - 1).bit_length()
        length = self._length if length > self._length / 4 else length
        offset = min(max(0, (first + stop - length) // 2 - self._start), self._length - length)
        if length < self._length:
            return self._start + offset, fft.fft(self._samples[:, offset : offset + length])
        return self._start, self._whole

    @cached_property
    def _whole(self) -> Samples:
        return np.asarray(fft.fft(self._samples))

    def _filler(self, size: int, power: float) -> Samples:
        rng = np.random.default_rng([size, abs(self._start)])
        values = rng.standard_normal((len(self._noise), 2 * size), np.float32).view(np.complex64)
        return np.asarray(values * np.sqrt(power * self._noise / 2).astype(np.float32)[:, None])


def _turns(cycles: Powers) -> Samples:
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


def _taper(frequencies: Powers, band: Range) -> Powers:
    """1 within `band`, falling to 0 at its edges."""
    if band.width >= 1:
        return np.ones(len(frequencies), np.float32)
    around = (frequencies - band.middle + 0.5) % 1 - 0.5
    depth = (band.width / 2 - np.abs(around)) / (_CROSSFADE * band.width)
    return np.asarray(np.sin(np.pi / 2 * np.clip(depth, 0, 1).astype(np.float32)))
