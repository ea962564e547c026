"""Power spectra, and the bumps in them that may be signals. Frequencies are cycles per sample."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from .. import checks
from ..dsp.dc import without_mean

Samples = NDArray[np.complex64]
Floats = NDArray[np.float64]
_Frequency = TypeVar("_Frequency", float, Floats)

_DYNAMIC_RANGE = 1e-5  # what lies further below the peak is leakage or a filter's stopband
_TONE_BINS = 7  # a median over this many bins removes a carrier or a DC spike
_WIDTH_STEP = 1.2
_LEAST_SIGMAS = 3.5
_MOST_BANDS = 12
_LEAST_SAMPLES = 128
_MOST_SENSORS = 8


class EstimationError(ValueError):
    """The samples do not show what was to be estimated."""


class SpectralBump(NamedTuple):
    """A bump in a spectrum."""

    center: float
    width: float
    """The equivalent width: for a raised cosine, the symbol rate / (1 - roll-off / 4)."""
    extent: float
    """Half the span from the valley on one side to that on the other."""
    power: float


def prepared(samples: ArrayLike) -> tuple[Samples, Samples]:
    """Complex rows of unit power, without DC, clicks, dead sensors or a mirror image.

    The clearest comes first. With them comes the DC that each has lost.
    """
    given = np.atleast_2d(samples)
    if given.ndim != 2 or given.dtype.kind not in "iufc" or len(given) > checks.MAX_SENSORS:
        raise ValueError(
            f"samples must be numbers of shape (sensors, samples), with at most "
            f"{checks.MAX_SENSORS} sensors, not {given.dtype} of shape {given.shape}"
        )
    if given.shape[1] < _LEAST_SAMPLES:
        raise EstimationError(f"{given.shape[1]} samples are too few to estimate from")
    rows = [row for row in map(_cleaned, given) if row is not None]
    if not rows:
        raise EstimationError("the samples are all constant, NaN or infinite")
    if len(rows) > 1:
        rows = sorted(rows, key=lambda row: _flatness(row[0]))[:_MOST_SENSORS]
    return np.array([row for row, _ in rows]), np.array([mean for _, mean in rows], np.complex64)


def _cleaned(given: NDArray[np.number]) -> tuple[Samples, complex] | None:
    row = np.where(np.isfinite(given), given, 0).astype(np.complex128)
    size = np.abs(row)
    if not size.any():
        return None
    # A click lasts a few samples; the shortest burst that counts lasts many more.
    outliers = min(32, len(row) // 100)
    limit = 2 * np.partition(size, -1 - outliers)[-1 - outliers] or size.max()
    row /= np.maximum(size, limit)
    mean, row = complex(row[row != 0].mean()), without_mean(row)
    if not row.imag.any():
        row = fft.ifft(fft.rfft(row.real), len(row))
    rms = math.sqrt(np.mean(np.abs(row) ** 2))
    return (np.asarray(row / rms, np.complex64), mean / rms) if rms > 1e-10 else None


def _flatness(row: Samples) -> float:
    return float(np.mean(np.log(np.abs(fft.fft(row)) ** 2 + 1e-3 * len(row))))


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


def find_bands(
    samples: Samples, symbol_rate: float | None, near: float | None
) -> list[SpectralBump]:
    """The bumps in the rows' pooled spectrum, strongest first.

    `symbol_rate` keeps only bumps about that wide, and `near` only those that reach it.
    """
    bins = 1 << min(16, max(5, (samples.shape[1] // 8).bit_length() - 1))
    spectrum = ndimage.median_filter(
        power_spectra(samples, bins).mean(axis=0), _TONE_BINS, mode="wrap"
    )
    spectrum = np.maximum(spectrum, _DYNAMIC_RANGE * spectrum.max() + 1e-30)
    level = np.log(spectrum)
    # Windowing and the median filter correlate neighbouring bins, hence the factor.
    scatter = 1.3 * math.sqrt(bins / samples.shape[1])
    peaks = []
    for width in _widths(bins, symbol_rate):
        contrast = _contrast(level, width)
        tops = contrast == ndimage.maximum_filter1d(contrast, round(width), mode="wrap")
        tops &= contrast > _LEAST_SIGMAS * scatter * math.sqrt(1 / 0.7 + 1 / 0.25) / width**0.5
        for middle in sorted(np.flatnonzero(tops), key=lambda i: -contrast[i])[: 8 * _MOST_BANDS]:
            if near is None or abs(wrapped(middle / bins - near)) < 0.8 * width / bins:
                peaks.append((contrast[middle], int(middle), width))
    bands = [_measure(spectrum, middle, width) for middle, width in _distinct(peaks, bins)]
    return sorted(bands, key=_claim, reverse=True)[:_MOST_BANDS]


def _claim(band: SpectralBump) -> float:
    """People tune to the signal that they want, so a neighbour has to be clearly stronger."""
    return band.power * (3 if abs(band.center) < 0.15 * band.width else 1)


def _widths(bins: int, symbol_rate: float | None) -> list[float]:
    low, high = float(_TONE_BINS), 0.7 * bins
    if symbol_rate is not None:
        low, high = max(low, 0.9 * symbol_rate * bins), min(high, 2 * symbol_rate * bins)
    count = math.floor(math.log(high / low, _WIDTH_STEP)) + 1
    return [high / _WIDTH_STEP**step for step in range(count)]


def _contrast(level: Floats, width: float) -> Floats:
    """How far a bump of this width stands above the higher of its two flanks, at each bin."""
    flank = smoothed(level, 0.25 * width)
    distance = round(0.675 * width)
    flanks = np.maximum(np.roll(flank, distance), np.roll(flank, -distance))
    return np.asarray(smoothed(level, 0.7 * width) - flanks)


def _distinct(peaks: list[tuple[float, int, float]], bins: int) -> list[tuple[int, float]]:
    """The clearest of the peaks that show the same bump; a bump on top of a wider one stays."""
    kept: list[tuple[int, float]] = []
    for _, middle, width in sorted(peaks, reverse=True):
        if not any(
            abs(wrapped((middle - other) / bins)) * bins < 0.5 * max(width, other_width)
            and 1 / 1.6 < width / other_width < 1.6
            for other, other_width in kept
        ):
            kept.append((middle, width))
        if len(kept) == 8 * _MOST_BANDS:
            break
    return kept


def _measure(spectrum: Floats, middle: int, width: float) -> SpectralBump:
    bins = len(spectrum)
    reach = min(round(0.8 * width), (bins - 1) // 2)
    offsets = np.arange(-reach, reach + 1)
    shape = smoothed(spectrum, width / 12)[(middle + offsets) % bins]
    low, high = int(np.argmin(shape[: reach // 2])), int(np.argmin(shape[::-1][: reach // 2]))
    inside = slice(low, len(shape) - high)
    excess = np.maximum(shape[inside] - max(shape[inside][0], shape[inside][-1]), 0) + 1e-30
    power = float(excess.sum())
    center = middle + float(excess @ offsets[inside]) / power
    equivalent = power**2 / float(excess @ excess)
    return SpectralBump(wrapped(center / bins), equivalent / bins, reach / bins, power / bins)
