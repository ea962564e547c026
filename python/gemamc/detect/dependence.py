"""Whether the powers in a spectrum's lobes vary together, in turn, or independently."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .lobes import Spectrum
from .spectrogram import SIZES, Powers, Range, Spectrogram

_OVERLAP = 1.3  # by which overlapping frames widen a correlation's scatter
_NOISE_BANDWIDTH = 1.5  # bins, of a Hann window
_LEAST_FRAMES, _VALUES = 512, 1 << 14  # of each band, and of all together, that are compared
_BEAT = 0.1  # of an amplitude: how far it beats with a neighbour in the window's first sidelobes
_LEAKY = 1.5  # times a band's own level, when the window lets its neighbours in


class Dependence(NamedTuple):
    """Of each pair of bands, shape (bands, bands). Zero where no frame length resolves them."""

    correlation: Powers
    deviations: Powers
    """The correlation over its standard deviation, were the two independent."""


def dependence(spectrogram: Spectrogram, spectrum: Spectrum, bands: list[Range]) -> Dependence:
    """Each pair is compared in the shortest frames, and so the most, that keep the two apart.

    Changes of amplitude are compared, not levels, so that fading counts little.
    """
    found = Dependence(*np.zeros((2, len(bands), len(bands))))
    is_open = ~np.eye(len(bands), dtype=bool)
    mean = spectrum.means.mean(axis=0)
    levels = np.array([mean[spectrogram.bins(spectrum.size, b)].mean() for b in bands])
    widths = np.array([band.width for band in bands])
    for size in SIZES[: SIZES.index(spectrum.size) + 1]:
        if not len(chosen := np.flatnonzero(is_open.any(axis=1))):
            break
        time = spectrum.time.central(max(_LEAST_FRAMES, _VALUES / len(chosen)) * size / 2)
        powers = spectrogram.powers(size)[spectrogram.frames(size, time)]
        # The window spreads each frequency over neighbouring bins, which must not be compared.
        inner = [bands[k].central(max(bands[k].width - 2 / size, 1 / size)) for k in chosen]
        bins = [spectrogram.bins(size, band) for band in inner]
        firsts, stops = np.array([(part.start, part.stop) for part in bins]).T
        series = np.array([np.einsum("ij->i", powers[:, part]) for part in bins])
        spread = np.hypot(1, _NOISE_BANDWIDTH / (widths[chosen] * size))
        is_own = series.mean(axis=1) / (stops - firsts) < _LEAKY * levels[chosen] / spread
        is_own |= size == spectrum.size
        is_apart = firsts[is_own, None] > stops[is_own]
        pairs = np.ix_(chosen[is_own], chosen[is_own])
        is_new = is_open[pairs] & (is_apart | is_apart.T)
        if is_new.any():
            for matrix, values in zip(found, _correlated(series[is_own]), strict=True):
                matrix[pairs] += is_new * values
            is_open[pairs] &= ~is_new
    return found


def _correlated(powers: Powers) -> Dependence:
    amplitudes = np.sqrt(powers, dtype=float)
    changes = amplitudes[:, 2:] - amplitudes[:, :-2]
    # Clipped, since a hopper's few large steps would pass for the tones of FSK.
    limits = np.sort(np.abs(changes[:, :: changes.shape[1] // 256 + 1]))
    limits = limits[:, 4 * limits.shape[1] // 5 :][:, :1]
    changes = np.minimum(np.maximum(changes, -limits), limits)
    squares = changes**2 + (_BEAT * amplitudes.mean(axis=1, keepdims=True)) ** 2 + 1e-100
    products, norms = changes @ changes.T, np.sqrt(squares.sum(axis=1))
    scatter = _OVERLAP * np.sqrt(squares @ squares.T)
    return Dependence(products / np.outer(norms, norms), products / scatter)
