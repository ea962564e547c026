"""Tables of a candidate's log-likelihood as a Fourier series in phase, by SNR and radius."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...kernels.harmonics import log_ratios
from ...kernels.jit import Array
from .alphabet import Alphabet

OUTLIER_RATE = 0.004
SNRS = 10 ** (np.arange(-6, 25, 1.5) / 10)  # the first timing guess is no better than the last
RINGS, RING_STEP = 128, 0.02
_HARMONICS = 5
_HIGHEST_ORDER = 32
_WEAK_HARMONIC = 0.02  # power, against the strongest


class Series(NamedTuple):
    """The strongest harmonics in phase at one SNR, the strongest first."""

    orders: Array
    table: Array
    """Their coefficients, by ring. One more ring of zeros stands for symbols to be ignored."""
    strengths: list[float]
    """Their mean squares: about the nats that each adds per symbol."""


class Harmonics(NamedTuple):
    """A candidate's log-likelihood ratio against Gaussian symbols, for each of `SNRS`."""

    radial: Array
    """By ring, with the phase unknown in every symbol."""
    series: list[Series]


@lru_cache(maxsize=64)
def harmonics_of(alphabet: Alphabet) -> Harmonics:
    phases = max(16, 4 * _HIGHEST_ORDER // alphabet.symmetry)
    radii = (np.arange(RINGS) + 0.5) * RING_STEP
    polar = (radii[:, None] * np.exp(1j * alphabet.sector * np.arange(phases) / phases)).ravel()
    grid = np.array([polar.real, polar.imag], dtype=np.float32)
    ratios = np.array(
        [log_ratios(grid, snr, alphabet.points, alphabet.rows, OUTLIER_RATE) for snr in SNRS]
    ).reshape(len(SNRS), RINGS, phases)
    likelihood = np.exp(ratios).mean(axis=2)
    series = scipy.fft.rfft(ratios) / np.float32(phases)
    density = likelihood * 2 * radii * np.exp(-(radii**2)) * RING_STEP
    usable = series[:, :, 1 : 1 + max(2, _HIGHEST_ORDER // alphabet.symmetry)]
    levels = []
    for level, strength in enumerate((np.abs(usable) ** 2 * density[:, :, None]).sum(axis=1)):
        ranked = np.argsort(-strength)[:_HARMONICS]
        ranked = ranked[strength[ranked] >= _WEAK_HARMONIC * strength.max()]
        table = np.zeros((len(ranked), RINGS + 1), np.complex64)
        table[:, :RINGS] = usable[level][:, ranked].T
        orders = ((ranked + 1) * alphabet.symmetry).astype(np.int64)
        levels.append(Series(orders, table, strength[ranked].tolist()))
    return Harmonics(np.log(likelihood), levels)
