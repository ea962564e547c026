"""Brings a narrow signal in wide streams to 0 Hz, at a few samples per symbol."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..kernels.tuning import decimate, interleaved, mix

Samples = NDArray[np.complex64]

MOST_SPS = 1 << 18
MOST_REACH = 20
"""Symbols to each side of an output sample on which it can depend."""

_TARGET_SPS = 4.0
_LEAST_REAL_SPS = 2.25
# Transition widths, as shares of the output rate. Real input needs the steeper filter: its
# mirror image begins right at 0 Hz, often close to the signal.
_TRANSITION = 0.2
_REAL_TRANSITION = 0.05
_STOPBAND_DB = 70.0
# Moving the cut-off out by this share of the transition puts -3 dB, not -6 dB, on the output's
# band edge. What folds back then fills what the filter took, and white noise stays white.
_HALF_POWER_SHIFT = 0.11


class Tuner:
    """Mixes L streams down by `center` and decimates them, a chunk at a time.

    The output has 4 to 8 samples per symbol, or the input's own if that is fewer. The inner 80% of
    its band is flat, since the classifier reads the noise floor beside the signal. Output sample
    k lies exactly on input sample `k * decimation`, however the input is cut into chunks.

    Args:
        sample_rate: Of the input, in Hz.
        symbol_rate: In the same unit.
        center: The signal's offset within the input, in the same unit.
        real: The input is real-valued, such as a receiver's audio. Its mirror image is removed,
            and it is decimated further, down to 2.25 samples per symbol, where the output would
            otherwise reach far below 0 Hz: that emptiness would pass for a low noise floor.

    Attributes:
        decimation: Input samples for each output sample.
        sps: The output's samples per symbol.
        reach: An output sample depends on this many input samples to each side.
    """

    def __init__(
        self, sample_rate: float, symbol_rate: float, center: float = 0.0, *, real: bool = False
    ) -> None:
        sample_rate = checks.real("sample_rate", sample_rate, 1e-12, 1e15)
        symbol_rate = checks.real("symbol_rate", symbol_rate, sample_rate / MOST_SPS, sample_rate)
        center = checks.real("center", center, 0 if real else -sample_rate / 2, sample_rate / 2)
        sps = sample_rate / symbol_rate
        self._frequency = center / sample_rate
        self.decimation = decimation_for(sps, self._frequency, real)
        self.sps = sps / self.decimation
        self._taps = _bandpass(self._frequency, self.decimation, real)
        self.reach = _reach(self._taps)
        self.reset()

    def reset(self) -> None:
        """Forget the streams so far: the next input sample is sample 0."""
        self._held: Samples | None = None
        self._produced = 0

    def process(self, samples: ArrayLike) -> Samples:
        """Take the next (L, n) samples; return the (L, m) output samples that they complete."""
        chunk = np.atleast_2d(np.asarray(samples, dtype=np.complex64))
        if self._held is None:
            self._held = np.zeros((len(chunk), self.reach), np.complex64)
        if chunk.ndim != 2 or len(chunk) != len(self._held):
            raise ValueError(f"samples must have shape ({len(self._held)}, n), not {chunk.shape}")
        if self.reach == 0:
            return self._mixed(chunk)
        held = np.ascontiguousarray(np.concatenate([self._held, chunk], axis=1))
        count = max(0, (held.shape[1] - 2 * self.reach - 1) // self.decimation + 1)
        self._held = held[:, count * self.decimation :].copy()
        return self._mixed(_filtered(held, 0, self._taps, self.decimation, count))

    def flush(self) -> Samples:
        """End the streams: return the outputs that were waiting on later input, and reset."""
        streams = 0 if self._held is None else len(self._held)
        tail = self.process(np.zeros((streams, self.reach), np.complex64))
        self.reset()
        return tail

    def _mixed(self, samples: Samples) -> Samples:
        first, self._produced = self._produced, self._produced + samples.shape[1]
        return _mixed(samples, self._frequency * self.decimation, first)


def decimation_for(sps: float, frequency: float = 0.0, real: bool = False) -> int:
    """`Tuner`'s decimation for a signal at `frequency` cycles per sample."""
    decimation = max(1, math.floor(sps / _TARGET_SPS))
    if not real:
        return decimation
    room = max(2 * min(frequency, 0.5 - frequency), 1e-9)  # the band that exists on both sides
    return max(decimation, min(math.ceil(1 / room), math.floor(sps / _LEAST_REAL_SPS)))


def tuned(samples: Samples, margin: int, frequency: float, decimation: int, real: bool) -> Samples:
    """One stretch (L, n) through `Tuner`'s filter, less the `margin` samples at each of its ends.

    The output starts on the first sample after the margin, with that sample's phase. It is scaled
    so that a symbol's energy and the noise power per sample are those of the input.
    """
    if decimation == 1 and not real:
        return _mixed(samples[:, margin : samples.shape[1] - margin], frequency, 0)
    taps = _bandpass(frequency, decimation, real)
    count = -((2 * margin - samples.shape[1]) // decimation)
    missing = max(0, _reach(taps) - margin)
    held = np.pad(samples, ((0, 0), (missing, missing))) if missing else samples
    output = _filtered(held, margin + missing - _reach(taps), taps, decimation, count)
    with np.errstate(over="ignore", invalid="ignore"):
        output *= np.float32(math.sqrt(decimation) / (2 if real else 1))
    return _mixed(output, frequency * decimation, 0)


def _reach(taps: NDArray[np.float32]) -> int:
    return int(taps.shape[1] // 4)


def _filtered(
    held: Samples, first: int, taps: NDArray[np.float32], decimation: int, count: int
) -> Samples:
    """`count` outputs from sample `first` on, for which `held` has every sample."""
    return decimate(interleaved(held), first, taps, decimation, max(0, count))


def _mixed(samples: Samples, frequency: float, first: int) -> Samples:
    """Shifted down by `frequency` cycles per sample; `first` numbers the first sample."""
    if frequency == 0:
        return samples
    return mix(interleaved(samples), float(frequency % 1), first).view(np.complex64)


@lru_cache(maxsize=16)
def _bandpass(frequency: float, decimation: int, real: bool) -> NDArray[np.float32]:
    """The taps for the output's I and for its Q, over interleaved I and Q: shape (2, 2 taps).

    Two real dot products run in SIMD; one complex one does not.
    """
    taps = np.conj(_kaiser_taps(frequency, decimation, real))
    return np.array([taps, 1j * taps], np.complex64).view(np.float32)


def _kaiser_taps(frequency: float, decimation: int, real: bool) -> Samples:
    """Kaiser-windowed taps, oldest sample first, that keep the output's band around `frequency`."""
    if decimation == 1 and not real:
        return np.ones(1, np.complex64)
    transition = (_REAL_TRANSITION if real else _TRANSITION) / decimation
    half_width = 0.5 / decimation + _HALF_POWER_SHIFT * transition
    low, high = frequency - half_width, frequency + half_width
    if real:
        low, high = max(low, 0.0), min(high, 0.5)
    # Kaiser's formulas for the length and the shape parameter.
    reach = math.ceil((_STOPBAND_DB - 7.95) / (2.285 * 2 * math.pi * transition) / 2)
    window = np.kaiser(2 * reach + 1, 0.1102 * (_STOPBAND_DB - 8.7))
    age = np.arange(reach, -reach - 1, -1)
    taps = (high - low) * np.sinc((high - low) * age) * np.exp(1j * np.pi * (low + high) * age)
    return np.asarray(taps * window * (2 if real else 1), np.complex64)
