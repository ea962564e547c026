"""First guesses for FSK, from the phase that each symbol adds."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...dsp.lines import LineSpectrum, moving_mean, rotation
from ...dsp.pulse import gaussian_phase_pulse
from ...kernels.jit import Array
from ...measure.keying import two_levels
from ..baseband import Band, FusedSignal, Timing
from .model import Keying

TONES = (2, 4, 8)
_CLOCK_REACH, _CLOCK_DOUBT = 0.03, 0.003  # cheap transmitters are a few per cent off
_SURE_CLOCK = 9.0  # times the background
_BLURS = (0.0, 0.15, 0.26, 0.33, 0.39, 0.44, 0.5)  # from no filter to a BT of 0.26
_SPACINGS = np.exp(np.arange(-0.3, 0.55, 0.01))  # times that which equally likely tones would have
_CELLS, _REACH = 256, 4  # of the histogram, and its deviations to each side
_VALUES = ((np.arange(_CELLS) + 0.5) * 2 / _CELLS - 1) * _REACH
_SIGNIFICANT = 0.8  # times the root of the symbols' number
_SPACING_ERROR = 0.12  # of that from the variance
_OPEN_SPACING = 0.7  # tones further apart show in the comb wherever the envelope is steady
_LEAST_USE = 0.2  # of a tone's fair share of the symbols
_LEAST_CHANGES = 6
LEAST_SPACING = 0.18  # closer tones can imitate any phase; the narrowest in use are 0.25 apart


def mean_frequency(values: Array, width: int) -> Array:
    """The cycles that the phase turns within one symbol, from each of `values`, `width` to one."""
    steps = values[1:] * values[:-1].conj()
    # Unwrapped about the local mean, a tone near the band's edge does not fold over.
    local = moving_mean(steps, 2 * (width // 3) + 1)
    phase = np.cumsum(np.angle(steps * local.conj()) + np.angle(local))
    return np.asarray(phase[width - 1 :] - np.concatenate([[0], phase[:-width]])) / math.tau


def find_timing(signal: FusedSignal, band: Band, width: int) -> tuple[Timing, bool]:
    """The frequency changes most between symbols. With whether that line is more than chance."""
    times = Timing().grid(signal.num_symbols, width).ravel()
    frequency = mean_frequency(band.at(times), width)
    change = np.abs(frequency[width:] - frequency[:-width]) ** 2
    change = np.minimum(change, 6 * change.mean())
    change -= change.mean()
    rate, height = LineSpectrum(change, width).tallest(1.0, _CLOCK_REACH, _CLOCK_DOUBT)
    line = -complex(change @ rotation(-rate * times[width:-width]))
    return Timing.of_line(rate, line), height > _SURE_CLOCK


class Start(NamedTuple):
    keying: Keying
    numbers: Array | None = None
    """Of the N + 2 symbols, where the tones stand so clear that no trellis is needed."""
    is_timed: bool = True


class Tones(NamedTuple):
    frequencies: Array
    """The cycles that the phase advances in each of the N + 2 symbols."""
    combs: list[tuple[float, Start]]
    is_timed: bool
    """Whether the clock's line is more than chance."""


def read_tones(signal: FusedSignal, band: Band, width: int) -> Tones:
    (timing, is_timed), count = find_timing(signal, band, width), signal.num_symbols + 2
    edges = timing.delay + (np.arange(count * width + 1) / width - 1.5) * (1 + timing.clock)
    frequencies = mean_frequency(band.at(edges), width)[::width]
    low, high = two_levels(frequencies)  # a comb expects the tones to be used equally
    two = Keying(2, high - low, (low + high) / 2, timing)
    uneven = Start(two, (frequencies > two.cfo).astype(int))
    return Tones(frequencies, [*_combs(frequencies, timing), (-math.inf, uneven)], is_timed)


def starts(tones: Tones) -> list[Start]:
    """For the trellis: the numbers of tones worth fitting, with their likeliest spacing."""
    frequencies, combs, is_timed = tones
    count, combs = len(frequencies), combs[: len(TONES)]
    # Over several symbols, neither the filter nor the noise changes how far the phase strays.
    swings = frequencies - frequencies.mean()
    variance = sum(swings[lag:] @ swings[: count - lag] for lag in (0, 1, 1, 2, 2)) / count
    found = []
    for height, (keying, *_) in combs:
        spacing = math.sqrt(12 * max(variance, 1e-9) / (keying.tones**2 - 1))
        agrees = abs(math.log(keying.spacing / spacing)) < _SPACING_ERROR
        if height > _SIGNIFICANT * math.sqrt(count):
            found.append(keying)
        if not (agrees and keying in found) and spacing < _OPEN_SPACING:
            found.append(
                Keying(keying.tones, spacing, float(frequencies.mean()), keying.timing, 0.38)
            )
    return [
        Start(keying, None, is_timed or keying.spacing > _OPEN_SPACING)
        for keying in found
        if keying.spacing > LEAST_SPACING
    ]


def uses_all(numbers: Array, tones: int) -> bool:
    """Whether the symbols change, and no tones are idle, as they are if there are fewer."""
    rarest = np.sort(np.bincount(numbers, minlength=tones))[: tones // 4]
    is_even = rarest.sum() >= _LEAST_USE * len(numbers) * len(rarest) / tones
    return bool(is_even and np.count_nonzero(np.diff(numbers)) >= _LEAST_CHANGES)


def _combs(frequencies: Array, timing: Timing) -> list[tuple[float, Start]]:
    """For each number of tones, the evenly spaced ones that fit best, and by how many nats."""
    count, mean = len(frequencies), float(frequencies.mean())
    spectrum = fft.dct(frequencies - mean)
    best = {tones: (-math.inf, Start(Keying(tones, 1.0, 0.0, timing))) for tones in TONES}
    for blur in _BLURS:
        # Undo the share of each symbol that the filter moves into its two neighbours.
        spill = float(gaussian_phase_pulse(-0.5, Keying(2, 0, 0, timing, blur).bt))
        response = 1 - 2 * spill * (1 - np.cos(np.pi * np.arange(count) / count))
        sharp = fft.idct(spectrum / response)
        spread = float(sharp.std()) + 1e-9
        cells = ((sharp / spread + _REACH) * (_CELLS / 2 / _REACH)).astype(int)
        counts = np.bincount(cells[(cells >= 0) & (cells < _CELLS)], minlength=_CELLS)
        for tones in TONES:
            score, spacing, center = _comb(counts, tones)
            spacing, center = spacing * spread, center * spread
            if score > best[tones][0]:
                numbers = np.clip((sharp - center) / spacing + tones / 2, 0, tones - 1).astype(int)
                keying = Keying(tones, spacing, mean + center, timing, blur)
                best[tones] = score, Start(keying, numbers)
    return list(best.values())


@functools.cache
def _teeth(tones: int) -> tuple[Array, Array]:
    """The spacings that are tried, in deviations, and each one's phasor at each cell."""
    spacings = _SPACINGS * math.sqrt(12 / (tones**2 - 1))
    return spacings, rotation(_VALUES / spacings[:, None])


def _comb(counts: Array, tones: int) -> tuple[float, float, float]:
    """The height, spacing and middle of the comb of `tones` teeth that fits a histogram best."""
    spacings, phasors = _teeth(tones)
    sums = phasors @ counts.astype(np.complex64)
    peak = int(np.abs(sums).argmax())
    spacing = float(spacings[peak])
    tooth = float(np.angle(sums[peak])) / math.tau
    middles = (tooth + 0.5 + np.arange(-3, 3)) * spacing
    held = (np.abs(_VALUES - middles[:, None]) < tones * spacing / 2) @ counts
    return abs(sums[peak]) ** 2 / (counts.sum() + 1), spacing, float(middles[held.argmax()])
