"""Symbol rates worth trying, for the families that leave no clock line in their envelope's power.

FSK's frequency and OOK's amplitude change between symbols. OQPSK and MSK have two lines in their
square. Frequencies are in cycles per sample of the values given.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..dsp.lines import Line, LineSpectrum, local_mean, moving_mean, rotation
from ..dsp.peaks import vertex
from .clock import find_clock
from .spectrum import Floats, Samples, SpectralBump, wrapped

_LAGS = (1, 3, 9)  # samples over which a change is taken; wide tones change seldom
_MARGIN = 5.0  # nats beyond the search; a false line costs only a trial
_LEAST_SYMBOLS = 30
_MOST_RATES = 4
_MOST_HARMONIC = 8
_INDICES = np.geomspace(0.22, 0.45, 90)  # so close that the phase holds over 1,000 symbols
_LONGEST_PHASE = 2048  # samples
_SAME = 0.01


class Pair(NamedTuple):
    center: float
    bit_rate: float


def keying_rates(values: Samples, width: float) -> list[float]:
    """The tallest lines in the changes of frequency and amplitude, and their fundamentals.

    First comes any rate near the signal's `width`, at which the spectrum's slopes are alike. That
    shows narrow FSK at a far lower SNR, and among the lines of its frames.
    """
    clock = find_clock(fft.fft(values)[None], SpectralBump(0.0, 0.75 * width, 0.6 * width, 1.0))
    steps, found = values[1:] * values[:-1].conj(), []
    steps = steps * np.exp(-1j * np.angle(steps.sum()))
    for lag in (lag for lag in _LAGS if len(values) > 2 * _LEAST_SYMBOLS * lag):
        for level in (np.angle(moving_mean(steps, lag)), moving_mean(np.abs(values), lag)):
            change = (level[lag:] - level[:-lag]) ** 2
            change = np.minimum(change, 8 * change.mean())
            frequencies, heights = _heights(change - change.mean())
            wanted = (frequencies > _LEAST_SYMBOLS / len(values)) & (frequencies < 0.5 / lag**0.5)
            lines = _lines(frequencies, heights * wanted, 12)
            found += lines[:1] + _fundamental(lines)
    rates = [clock.symbol_rate] if clock else []
    for line in sorted(found, key=lambda line: -line.height):
        if all(abs(line.frequency / rate - 1) > _SAME for rate in rates):
            rates.append(line.frequency)
    return rates[:_MOST_RATES]


def narrow_fsk_rate(values: Samples) -> float | None:
    """Of close, blurred tones, whose clock is lost in noise.

    The phase of FSK over its index is that of an index of 1, with lines half the rate to each side.
    """
    steps = values[1:_LONGEST_PHASE] * values[: min(len(values), _LONGEST_PHASE) - 1].conj()
    turns = np.angle(steps * np.exp(-1j * np.angle(steps.sum())))
    cycles, size = np.cumsum(turns - turns.mean()) / math.tau, fft.next_fast_len(2 * len(turns))
    power = np.abs(fft.fft(rotation(cycles / _INDICES[:, None]), size)) ** 2
    heights = power / (ndimage.uniform_filter1d(power, max(41, size // 30), mode="wrap") + 1e-30)
    # The lines lie alike about the mean frequency, but for the excess of one symbol.
    slack, first = 6 * math.ceil(math.sqrt(size)) + 1, size // 10
    mirrored = ndimage.maximum_filter1d(heights[:, ::-1], slack)
    pairs = np.minimum(heights, mirrored)[:, first : size // 2 - slack]
    if not pairs.size or pairs.max() < math.log(pairs.size * slack) / 2 + _MARGIN / 2:
        return None
    row, upper = divmod(int(pairs.argmax()), pairs.shape[1])
    sizes, places = np.sqrt(heights[row]), []
    for near in (first + upper, size - 1 - first - upper):
        peak = near - slack // 2 + int(sizes[near - slack // 2 :][:slack].argmax())
        places.append(peak + vertex(sizes, peak))
    return (places[0] + size - places[1]) / size


def folded_clock(values: Samples) -> float | None:
    """A symbol rate above half the sample rate, from the alias of its line in the envelope."""
    power = np.abs(values) ** 2
    frequencies, heights = _heights(power - power.mean())
    lines = _lines(frequencies, heights * (frequencies > _LEAST_SYMBOLS / len(values)), 1)
    return 1 - lines[0].frequency if lines else None


def square_pair(values: Samples) -> Pair | None:
    """From the two tallest lines of the square, if they lie on either side of the middle."""
    frequencies, heights = _heights(values * values)
    lines = _lines(frequencies, heights, 12)
    if not lines:
        return None
    first = lines[0].frequency
    others = (line.frequency for line in lines if 0.5 < -line.frequency / (first or 1) < 2)
    second = next(others, None)
    return None if second is None else Pair((first + second) / 4, abs(first - second))


def _heights(values: Floats | Samples) -> tuple[Floats, Floats]:
    spectrum = LineSpectrum(values, 1.0)
    background = local_mean(spectrum.power, max(41, len(values) // 30))
    frequencies = wrapped(np.arange(len(background)) * spectrum.step)
    heights = spectrum.power / (background + 1e-4 * spectrum.power.mean() + 1e-30)
    return np.asarray(frequencies, np.float64), np.asarray(heights, np.float64)


def _lines(frequencies: Floats, heights: Floats, most: int) -> list[Line]:
    """The peaks that are more than chance, tallest first."""
    is_peak = heights == ndimage.maximum_filter1d(heights, 9, mode="wrap")
    peaks = np.flatnonzero(is_peak & (heights > math.log(len(heights)) + _MARGIN))
    sizes, step = np.sqrt(heights), float(frequencies[1])
    return [
        Line(float(frequencies[peak]) + step * vertex(sizes, peak), float(heights[peak]))
        for peak in peaks[np.argsort(-heights[peaks])[:most]].tolist()
    ]


def _fundamental(lines: list[Line]) -> list[Line]:
    """The lines of which the tallest is a harmonic, or that are its second harmonic."""
    ratios = [(lines[0].frequency / line.frequency, line) for line in lines[1:]]
    return [
        line._replace(height=max(line.height, lines[0].height / 2))
        for ratio, line in ratios
        if any(abs(ratio / whole - 1) < _SAME / 4 for whole in (0.5, *range(2, _MOST_HARMONIC + 1)))
    ][:2]
