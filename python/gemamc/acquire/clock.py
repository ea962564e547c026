"""The symbol rate, from the line that the symbol clock leaves in a signal's envelope."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..dsp.peaks import vertex
from .spectrum import Floats, Samples, SpectralBump, cut_band, smoothed

# Where the symbol rate may lie, in equivalent widths of the band, and the margin over chance
# that a line needs there. A small roll-off makes the line faint but the width a good guide.
_SEARCHES = ((0.55, 1.7, 7.5), (0.94, 1.04, 5.5))
_CUT_RATES = (0.85, 1.3)
_CUT_MARGIN = 3.0  # nats; a false line costs only a trial
_LINE_WIDTHS = (1, 9, 81)  # in bins: bursts and a wandering clock spread the line
_PADDING = 2
_FLOOR = 0.01  # of the bump's level; whitening further down would raise distortion products
_NEIGHBOURHOODS = 24


class ClockLine(NamedTuple):
    symbol_rate: float
    """Cycles per sample."""
    evidence: float
    """Minus the log of the chance that noise reaches this height at one frequency."""


def find_clock(spectra: Samples, band: SpectralBump) -> ClockLine | None:
    """The clock line of the signal in `band`, from each sensor's whole-signal FFT."""
    cut, _, rate = cut_band(spectra, band.center, 2 * band.extent)
    width = band.width / rate * cut.shape[1]
    whitened, weights = _whitened(cut, width)
    # Twice the samples, so that the envelope's spectrum does not fold onto itself.
    length = fft.next_fast_len(2 * _PADDING * cut.shape[1], real=True)
    step = rate * 2 / length
    first, last = (round(edge * band.width / step) for edge in _SEARCHES[0][:2])
    last = min(last, round(0.98 * rate / step), round(0.505 / step))
    if last - first < 4 * _NEIGHBOURHOODS or not weights.any():
        return None
    heights = sum(
        weight * _line_heights(row, width, length, slice(first, last))
        for row, weight in zip(whitened, weights, strict=True)
    )
    rates = np.arange(first, last) * step
    for low, high, margin in _SEARCHES:
        searched = np.flatnonzero((rates >= low * band.width) & (rates <= high * band.width))
        if len(searched):
            position, evidence = _tallest(np.asarray(heights), searched)
            if evidence > math.log(len(searched)) + margin:
                return ClockLine(min(0.5, (first + position) * step), evidence)
    return None


def clock_without_edges(spectra: Samples, band: SpectralBump) -> float | None:
    """The symbol rate of PSK or QAM in a `band` that a filter has cut to that rate, or below.

    The power then has no clock line. Its square has, while the band is over half the rate wide.
    """
    cut, _, rate = cut_band(spectra, band.center, 2 * band.extent)
    ordered = fft.fftshift(_whitened(cut, band.width / rate * cut.shape[1])[0][0])
    power = np.abs(fft.ifft(ordered, 3 * len(ordered))) ** 2
    # Gaussian samples make this uncorrelated with their power, whose noise so drops out.
    fourth = (np.minimum(power / (power.mean() + 1e-30), 3) - 2) ** 2
    step = rate / (_PADDING * len(ordered))
    first, last = (round(edge * band.width / step) for edge in _CUT_RATES)
    heights = np.abs(fft.rfft(fourth - fourth.mean(), _PADDING * len(fourth))[first:last]) ** 2
    if len(heights) < 4 * _NEIGHBOURHOODS:
        return None
    heights = heights / (smoothed(heights, len(heights) / 4) + 1e-30)
    position, evidence = _tallest(heights, np.arange(len(heights)))
    return (first + position) * step if evidence > math.log(len(heights)) + _CUT_MARGIN else None


def _whitened(cut: Samples, width: float) -> tuple[Samples, Floats]:
    """Weigh each bin by sqrt(signal) / (signal + noise), and each sensor by its SNR.

    The line comes only from the band's two slopes, which this lifts to the level of its top.
    """
    power = np.abs(cut) ** 2
    density = np.maximum(smoothed(power, max(9, width / 16)), 1e-30)
    half = max(1, round(0.3 * width))
    top = np.median(np.roll(density, half, axis=1)[:, : 2 * half], axis=1, keepdims=True)
    noise = np.maximum(np.percentile(density, 10, axis=1, keepdims=True), _FLOOR * top)
    gain = np.sqrt(np.maximum(density - noise, 0)) / np.maximum(density, noise)
    # Two carriers would beat into a line of their own.
    gain /= np.sqrt(np.maximum(1, power / (5 * np.minimum(density, 2 * top))))
    weights = np.maximum(1 - 1.3 * noise / top, 0)[:, 0] ** 2
    return (cut * gain).astype(np.complex64), weights


def _line_heights(spectrum: Samples, width: float, length: int, wanted: slice) -> Floats:
    """The envelope's power spectrum, over what it would be there without a line."""
    bins = len(spectrum)
    ordered = fft.fftshift(spectrum)
    envelope = np.abs(fft.ifft(ordered, 2 * bins)) ** 2
    power = np.abs(fft.rfft(envelope - envelope.mean(), length)[wanted]).astype(np.float64) ** 2
    # A repeating payload gathers the background into lines, which a median does not see. The
    # spectrum's own autocorrelation predicts the background's mean all the same.
    density = smoothed(np.abs(ordered) ** 2, max(9, width / 16))
    overlap = fft.irfft(np.abs(fft.rfft(density, 2 * bins)) ** 2)[:bins] / (2 * bins) ** 2
    lags = np.arange(wanted.start, wanted.stop) * 2 * bins / length
    predicted = np.interp(lags, np.arange(bins), overlap)
    parts = np.array_split(power, min(_NEIGHBOURHOODS, max(1, len(power) // 100)))
    middles = np.cumsum([len(part) for part in parts]) - len(parts[0]) / 2
    medians = np.interp(np.arange(len(power)), middles, [np.median(part) for part in parts])
    background = np.maximum(predicted, medians / math.log(2))
    return np.asarray(power / np.maximum(background, 1e-3 * overlap[0] + 1e-30))


def _tallest(heights: Floats, searched: np.ndarray) -> tuple[float, float]:
    """The fractional bin of the most telling line among `searched`, and its evidence."""
    best = (0.0, 0.0)
    for width in (width for width in _LINE_WIDTHS if 60 * width < len(heights) or width == 1):
        spread = ndimage.gaussian_filter1d(heights, width / 2) if width > 1 else heights
        peak = int(searched[np.argmax(spread[searched])])
        # Extend the bulk's tail as an exponential: exact for one sensor, cautious for several.
        median, decile = np.percentile(spread, [50, 90])
        slope = max((decile - median) / math.log(5), 0.25 * float(np.mean(spread)) / width**0.5)
        evidence = math.log(2) + (spread[peak] - median) / (slope + 1e-30)
        if evidence > best[1]:
            best = (peak + vertex(np.sqrt(spread), peak), float(evidence))
    return best
