"""Power spectra, and bands cut out of a transform. Frequencies are cycles per sample."""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

Samples = NDArray[np.complex64]
Floats = NDArray[np.float64]
_Frequency = TypeVar("_Frequency", float, Floats)


def power_spectra(samples: Samples, bins: int) -> Floats:
    """Welch's estimate for each row, in FFT order."""
    window = np.hanning(bins + 2)[1:-1].astype(np.float32)
    spectra = []
    for row in samples:
        frames = sliding_window_view(row, bins)[:: bins // 2]
        spectra.append(np.mean(np.abs(fft.fft(frames * window)) ** 2, axis=0, dtype=np.float64))
    return np.array(spectra) / float(np.sum(window**2))


def tapered(samples: Samples) -> Samples:
    """With the ends faded, so that a strong carrier does not leak across an FFT of them."""
    length = samples.shape[1]
    from_end = np.minimum(np.arange(length) + 1, np.arange(length, 0, -1))
    fade = np.sin(np.pi / 2 * np.minimum(1, from_end / (0.03 * length))) ** 2
    return np.asarray(samples * fade.astype(np.float32))


def smoothed(values: NDArray[np.number], width: float) -> Floats:
    """A circular moving average along the last axis, over an odd number of bins near `width`."""
    size = 2 * int(width / 2) + 1
    return np.asarray(ndimage.uniform_filter1d(values.astype(np.float64), size, mode="wrap"))


def cut_band(spectra: Samples, center: float, rate: float) -> tuple[Samples, float, float]:
    """Cut the band `rate` wide around `center` out of whole-signal FFTs.

    Returns its FFTs, with the centre and the rate that the bins really give.
    """
    total = spectra.shape[1]
    kept = min(total, fft.next_fast_len(math.ceil(rate * total)))
    middle = round(center * total)
    bins = (middle + fft.ifftshift(np.arange(kept) - kept // 2)) % total
    return spectra[:, bins], middle / total, kept / total


def wrapped(frequency: _Frequency) -> _Frequency:
    return (frequency + 0.5) % 1 - 0.5
