"""OFDM: Gaussian, but each symbol's prefix comes again one FFT length later.

So x[n + D] x*[n] has a mean during the prefixes alone, which come every D + G samples.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..dsp.lines import moving_mean
from ..dsp.peaks import vertex
from ..kernels.jit import Array
from ..measure import Measurements, Signal
from .baseband import FusedSignal
from .evidence import SIGNIFICANT
from .family import Assessment, Explanation, Family, Quantity
from .spread import is_spread

_LEAST_CARRIERS = 10
_PREFIXES = (1 / 40, 0.4)  # of the FFT length; standards have 1/32 to 1/4
_LEAST_PERIODS = 2.3
_MOST_LAGS = 6  # pilots and preambles give taller peaks than the prefix, at other lags
_HARMONICS = np.arange(1, 7)[:, None]
_LEAST_KURTOSIS = 1.5  # clipped OFDM has 1.7, and PSK that repeats itself at most 1.4
_LEVEL_SAMPLES = 48  # independent ones, over which the power of a burst is steady
_MOST_REPEATED = 0.45  # correlation at any lag; a prefix gives at most 0.3, and a vowel far more
_MOST_LINE = 0.1  # of the power, in one tone
_CODE_LIKENESS = 0.1  # chips at 0 dB have 0.25
_SHORT = 2048  # samples in which every lag and period is tried
_LONGEST_SEARCH = 1 << 16  # independent samples
_PER_WINDOW = 8 * SIGNIFICANT  # nats, so that a fade or a short packet still leaves enough
_SMOOTHING = 48  # parts of the band


class Prefix(NamedTuple):
    """Lengths are in samples."""

    evidence: float
    lag: float
    length: float
    correlation: float
    profile: Array
    """The correlation through one symbol, from the middle of the prefix."""


class Ofdm(Family):
    names = ("OFDM",)
    plots = {"OFDM": "Prefix correlation"}
    quantities = {
        "subcarrier_spacing": Quantity("subcarrier spacing", "Hz", "subcarrier_spacing_hz"),
        "prefix_length": Quantity("prefix", "s", "prefix_seconds"),
    }

    def suggest(self, measured: Measurements) -> Iterator[Signal]:
        """With the length of window that shows the prefix, which long symbols make long."""
        values, rate = measured.band(1.1, 1.0)
        for length in (min(len(values), _LONGEST_SEARCH >> shift) for shift in (3, 0)):
            prefix = find_prefix(values[(len(values) - length) // 2 :][:length], True)
            if prefix and prefix.evidence > SIGNIFICANT:
                needed = length * _PER_WINDOW / prefix.evidence
                needed = min(max(needed, 10 * (prefix.lag + prefix.length)), length) / rate
                signal = measured.unclocked()
                yield signal._replace(least_symbols=math.ceil(needed / signal.sps))
                return
            if length == len(values):
                return

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        return bool(_lags(*_flattened(signal.samples), margin=5.0))

    def explain(self, signal: FusedSignal) -> Explanation | None:
        prefix = find_prefix(signal.samples, signal.num_symbols > _SHORT / 4)
        if prefix is None:
            return None
        places = np.linspace(-0.5, 0.5, signal.num_symbols)
        bins = np.arange(len(prefix.profile)) / len(prefix.profile)
        return Explanation(
            scores={"OFDM": prefix.evidence},
            snr=prefix.correlation / (1.001 - prefix.correlation),
            combined=np.interp(places, bins, prefix.profile, period=1),
            parameters={
                "subcarrier_spacing": signal.sps / prefix.lag,
                "prefix_length": prefix.length / signal.sps,
            },
        )


def find_prefix(samples: Array, is_thorough: bool = False) -> Prefix | None:
    """The likeliest cyclic prefix in one row of `samples`, if any lag shows one."""
    tones = np.abs(fft.fft(samples - samples.mean(), fft.next_fast_len(len(samples)))) ** 2
    if tones.max() > _MOST_LINE * tones.sum():
        return None
    lines, share = _flattened(samples)
    values = fft.ifft(lines)[: len(samples)]
    power = np.abs(values) ** 2
    level = moving_mean(power, round(_LEVEL_SAMPLES / share) | 1)
    if power @ power < _LEAST_KURTOSIS * (level @ level):
        return None
    lags = _lags(lines, share, margin=0.0)
    if is_thorough:
        first = int(np.argmax(moving_mean(power, _SHORT + 1))) - _SHORT // 2
        part = slice(first := max(0, min(first, len(values) - _SHORT)), first + _SHORT)
        more = _cyclic_lags(values[part] / np.sqrt(level[part] + 0.1 * level.mean()))
        lags += [lag for lag in more if all(abs(lag - other) > 1 for other in lags)]
    # What repeats again after as long is a pattern in the data.
    lags = [lag for lag in lags if _echo(values, 2 * lag) < 0.7 * _echo(values, lag)]
    found = [prefix for lag in lags if (prefix := _fold(values, power, lag, share))]
    # A spreading code is like itself at many lags, once in each period.
    if not found or is_spread(values, _CODE_LIKENESS, round(1 / share)):
        return None
    return max(found, key=lambda prefix: prefix.evidence)


def _echo(values: Array, lag: float) -> float:
    return float(abs(np.vdot(values[: -round(lag)], values[round(lag) :])))


def _flattened(samples: Array) -> tuple[Array, float]:
    """The padded FFT with a level top and without tones, and the independent share of samples."""
    lines = fft.fft(samples, fft.next_fast_len(3 * len(samples) // 2))
    power = lines.real**2 + lines.imag**2 + np.float32(1e-20)
    length = max(15, len(lines) // _SMOOTHING)
    for _ in range(2):
        level = ndimage.uniform_filter1d(power, length, mode="wrap") + np.float32(1e-20)
        power = np.minimum(power, 6 * np.abs(level))
    level = np.abs(level) / level.mean()
    knee = 0.5 * float(np.mean(level**2))
    gain = np.minimum(level / knee, np.sqrt(knee / (level + 1e-12)))
    floor = np.percentile(level[:: length // 2], 20)
    gain *= np.minimum(np.maximum(level - floor, 0) + 0.15 * floor, level) / (level + 1e-12)
    level *= gain**2
    share = float(level.mean() ** 2 / np.mean(level**2))
    return lines * (gain * np.sqrt(power) / (np.abs(lines) + 1e-20)), share


def _lags(lines: Array, share: float, margin: float) -> list[float]:
    """The lags of the autocorrelation's tallest peaks, if `margin` nats above what chance gives."""
    count = 2 * len(lines) // 3
    first, last = math.ceil(_LEAST_CARRIERS / share), count // 3
    if last <= first + 2:
        return []
    sizes = np.abs(fft.rfft(lines.real**2 + lines.imag**2)[: last + 1])
    if sizes[first:].max() > _MOST_REPEATED * sizes[0]:
        return []
    heights = (sizes / (sizes[0] + 1e-30)) ** 2 * share * count**2 / (count - np.arange(last + 1))
    return _peaks(heights, first, math.log(1 + share * last) + margin)


def _peaks(heights: Array, first: int, least: float) -> list[float]:
    inner = heights[first:-1]
    is_peak = (inner >= heights[first - 1 : -2]) & (inner > heights[first + 1 :])
    peaks = first + np.flatnonzero(is_peak & (inner > least))
    tallest = peaks[np.argsort(-heights[peaks])[:_MOST_LAGS]].tolist()
    return [peak + vertex(np.sqrt(heights), peak) for peak in tallest]


def _cyclic_lags(values: Array) -> list[float]:
    """The lags whose products recur with a slightly longer period, which shows in a few symbols."""
    lags, step = np.arange(len(values) // 40, len(values) // 5), 4
    if len(lags) < 2 or lags[0] < 2 * step:
        return []
    values = values.astype(np.complex64)
    later = sliding_window_view(np.pad(values, (0, lags[-1])), len(values))[lags]
    products = (later * values.conj())[:, : len(values) // step * step]
    sums = products.reshape(len(lags), -1, step).sum(axis=2)
    power = np.abs(fft.fft(sums, size := fft.next_fast_len(2 * sums.shape[1]))) ** 2
    power = np.minimum(power / (power.mean(axis=1, keepdims=True) + 1e-30), 10)
    periods = lags[:, None, None] * (1 + np.linspace(*_PREFIXES, 80))[:, None]
    bins = np.rint(np.arange(-4, 5) * size * step / periods).astype(int) % size
    heights = power[np.arange(len(lags))[:, None, None], bins].sum(axis=2).max(axis=1)
    return [lags[0] + peak for peak in _peaks(heights, 1, 0.0)[:3]]


def _period(products: Array, lag: float) -> tuple[float, int] | None:
    """The period with the most power in its harmonics, and how many periods were told apart."""
    step = max(1, int(lag) // 32)
    sums = np.add.reduceat(products - products.mean(), np.arange(0, len(products), step))
    power = np.abs(fft.fft(sums, fft.next_fast_len(8 * len(sums)))) ** 2
    cycles = len(power) * step
    shortest, longest = (
        lag * (1 + _PREFIXES[0]),
        min(lag * (1 + _PREFIXES[1]), len(products) / _LEAST_PERIODS),
    )
    bins = np.arange(math.ceil(cycles / longest), math.floor(cycles / shortest) + 1)
    if not len(bins):
        return None
    weights = np.sinc(np.minimum(_HARMONICS * (1 - lag * bins / cycles), 1)) ** 2
    heights = power.take(_HARMONICS * bins, mode="wrap") + power.take(
        -_HARMONICS * bins, mode="wrap"
    )
    scores = (weights * (heights - 2 * power.mean())).sum(axis=0) / np.linalg.norm(weights, axis=0)
    peak = int(scores.argmax())
    return cycles / (bins[peak] + vertex(scores, peak)), len(bins)


def _fold(values: Array, power: Array, lag: float, share: float) -> Prefix | None:
    whole = round(lag)
    products = values[whole:] * values[:-whole].conj()
    if (found := _period(products, lag)) is None:
        return None
    period, tried = found
    products = products * np.exp(-1j * np.angle(products.sum()))
    energies = (power[whole:] + power[:-whole]) / 2
    size = min(256, round(period))
    cycles = np.arange(len(products)) / period
    cells = (cycles % 1 * size).astype(int)
    sums, totals = (np.bincount(cells, part, size) for part in (products.real, energies))
    width = max(1, round(size * (1 - lag / period)))
    boxes = ndimage.uniform_filter1d(sums, width, mode="wrap")
    middle = int(boxes.argmax())
    inside = (cells - middle + width // 2) % size < width
    within, outside = (
        float(products.real[part].sum() / (energies[part].sum() + 1e-30))
        for part in (inside, ~inside)
    )
    # One patch that repeats is a preamble. A prefix comes with every symbol.
    symbols = np.rint(cycles[inside] - middle / size + 1).astype(int)
    each, weights = (np.bincount(symbols, part[inside]) for part in (products.real, energies))
    repeating = weights[each > 0.4 * within * weights].sum()
    if abs(outside) > 0.5 * within or repeating < 0.6 * weights.sum():
        return None
    contrast = min(within - max(outside, 0.0), 0.999)
    # Bursts leave fewer samples that count. With a steady power the ratio is their number.
    scatter = float(np.sum(np.abs(products[inside]) ** 2)) + 1e-30
    independent = share * float(energies[inside].sum()) ** 2 * (1 + within**2) / scatter
    search = math.log(share * len(values) / 3 * tried * size / width)
    profile = np.roll(sums / (totals + 1e-30), -middle)
    return Prefix(
        -independent * math.log1p(-(contrast**2)) - search,
        lag,
        period - lag,
        min(within, 1.0),
        moving_mean(profile, width // 4 * 2 + 1),
    )
