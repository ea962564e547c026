"""First guesses for FSK, from the phase that each symbol adds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...dsp.lines import LineSpectrum, moving_mean, rotation
from ...dsp.pulse import gaussian_phase_pulse
from ...kernels.jit import Array
from ..baseband import Band, FusedSignal, Timing
from .model import Keying

TONES = (2, 4, 8)
_CLOCK_REACH, _CLOCK_DOUBT = 0.03, 0.003  # cheap transmitters are a few per cent off
_SURE_CLOCK = 9.0  # times the background
_BLURS = (0.0, 0.15, 0.26, 0.33, 0.39, 0.44, 0.5)  # from no filter to a BT of 0.26
_SPACINGS = np.exp(np.arange(-0.3, 0.55, 0.01))  # times that which equally likely tones would have
_CELLS = 256
_CLEAR = 0.5  # of a comb's full height: one symbol in 5,000 then lies nearer another tone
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


def starts(signal: FusedSignal, band: Band, width: int) -> list[Start]:
    """The numbers of tones that are worth fitting, with their likeliest spacing."""
    (timing, is_timed), count = find_timing(signal, band, width), signal.num_symbols + 2
    edges = timing.delay + (np.arange(count * width + 1) / width - 1.5) * (1 + timing.clock)
    frequencies = mean_frequency(band.at(edges), width)[::width]
    combs = _combs(frequencies, timing)
    clear = [start for height, start in combs if height > _CLEAR * count and uses_all(start)]
    if clear:
        return clear[:1]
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
            found.append(Keying(keying.tones, spacing, float(frequencies.mean()), timing, 0.38))
    return [
        Start(keying, None, is_timed or keying.spacing > _OPEN_SPACING)
        for keying in found
        if keying.spacing > LEAST_SPACING
    ]


def uses_all(start: Start) -> bool:
    """Whether the symbols change, and no tones are idle, as they are if there are fewer."""
    assert start.numbers is not None
    tones, count = start.keying.tones, len(start.numbers)
    rarest = np.sort(np.bincount(start.numbers, minlength=tones))[: max(1, tones // 4)]
    changes = np.count_nonzero(np.diff(start.numbers))
    return bool(changes >= _LEAST_CHANGES and rarest.mean() >= _LEAST_USE * count / tones)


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
        counts, limits = np.histogram(sharp, _CELLS, (-4 * spread, 4 * spread))
        values = (limits[1:] + limits[:-1]) / 2
        for tones in TONES:
            score, spacing, center = _comb(values, counts, tones, spread)
            if score > best[tones][0]:
                numbers = np.clip((sharp - center) / spacing + tones / 2, 0, tones - 1).astype(int)
                keying = Keying(tones, spacing, mean + center, timing, blur)
                best[tones] = score, Start(keying, numbers)
    return list(best.values())


def _comb(values: Array, counts: Array, tones: int, spread: float) -> tuple[float, float, float]:
    """The height, spacing and middle of the comb of `tones` teeth that fits a histogram best."""
    spacings = _SPACINGS * spread * math.sqrt(12 / (tones**2 - 1))
    sums = rotation(values / spacings[:, None]) @ counts.astype(np.complex64)
    peak = int(np.abs(sums).argmax())
    spacing = float(spacings[peak])
    tooth = float(np.angle(sums[peak])) / math.tau
    middles = (tooth + 0.5 + np.arange(-3, 3)) * spacing
    held = (np.abs(values - middles[:, None]) < tones * spacing / 2) @ counts
    return abs(sums[peak]) ** 2 / (counts.sum() + 1), spacing, float(middles[held.argmax()])
