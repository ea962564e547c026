"""Tables of a candidate's log-likelihood as a Fourier series in phase, by SNR and radius."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from .alphabet import Alphabet
from .kernels.harmonics import log_ratios
from .kernels.jit import Array

OUTLIER_RATE = 0.004
SNRS = 10 ** (np.arange(-6, 25, 1.5) / 10)  # the first timing guess is no better than the last
RINGS, RING_STEP = 128, 0.02
_HARMONICS = 5
_HIGHEST_ORDER = 32
_WEAK_HARMONIC = 0.02  # power, against the strongest


class Harmonics(NamedTuple):
    """A candidate's log-likelihood ratio against Gaussian, for each of `SNRS` and each ring."""

    radial: Array
    """With the phase unknown in every symbol."""
    orders: list[Array]
    """Its strongest harmonics in phase, the strongest first."""
    tables: list[Array]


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
    density = likelihood * radii * np.exp(-(radii**2))
    usable = series[:, :, 1 : 1 + max(2, _HIGHEST_ORDER // alphabet.symmetry)]
    strengths = (np.abs(usable) ** 2 * density[:, :, None]).sum(axis=1)
    orders, tables = [], []
    for level, strength in enumerate(strengths):
        ranked = np.argsort(-strength)[:_HARMONICS]
        ranked = ranked[strength[ranked] >= _WEAK_HARMONIC * strength.max()]
        orders.append(((ranked + 1) * alphabet.symmetry).astype(np.int64))
        tables.append(np.ascontiguousarray(usable[level][:, ranked].T))
    return Harmonics(np.log(likelihood), orders, tables)
