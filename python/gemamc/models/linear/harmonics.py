"""Tables of each candidate's log-likelihood as a Fourier series in phase, by SNR and radius."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.fft

from ...kernels.harmonics import RING_STEP, RINGS, log_ratios
from ...kernels.jit import Array
from .alphabet import Alphabet
from .candidates import SNRS, Tables

OUTLIER_RATE = 0.004
_HARMONICS = 5
_HIGHEST_ORDER = 32
_WEAK_HARMONIC = 0.02  # power, against the strongest


@lru_cache(maxsize=16)
def tables_of(alphabets: tuple[Alphabet, ...]) -> Tables:
    firsts = np.cumsum([0, *(each.size for each in alphabets[:-1])])
    shapes = [(each.size, each.rows, each.symmetry, each.spacing, each.turn) for each in alphabets]
    series = (np.array(column) for column in zip(*map(_series_of, alphabets), strict=True))
    points = np.hstack([each.points for each in alphabets])
    return Tables(points, np.ascontiguousarray(np.column_stack([firsts, shapes]), float), *series)


@lru_cache(maxsize=64)
def _series_of(alphabet: Alphabet) -> tuple[Array, Array, Array, Array]:
    """One candidate's part of the last four `Tables`."""
    phases = max(16, 4 * _HIGHEST_ORDER // alphabet.symmetry)
    radii = (np.arange(RINGS) + 0.5) * RING_STEP
    polar = (radii[:, None] * np.exp(1j * alphabet.sector * np.arange(phases) / phases)).ravel()
    grid = np.array([polar.real, polar.imag], dtype=np.float32)
    ratios = np.array(
        [log_ratios(grid, snr, alphabet.points, alphabet.rows, OUTLIER_RATE) for snr in SNRS]
    ).reshape(len(SNRS), RINGS, phases)
    likelihood = np.exp(ratios).mean(axis=2)
    density = likelihood * 2 * radii * np.exp(-(radii**2)) * RING_STEP
    series = (scipy.fft.rfft(ratios) / np.float32(phases)).transpose(0, 2, 1)[:, 1:]
    series[:, max(2, _HIGHEST_ORDER // alphabet.symmetry) :] = 0
    strengths = (np.abs(series) ** 2 * density[:, None]).sum(axis=2)
    ranked = np.argsort(-strengths, kind="stable")[:, :_HARMONICS]
    strengths = np.take_along_axis(strengths, ranked, 1)
    strengths *= strengths >= _WEAK_HARMONIC * strengths[:, :1]
    coefficients = np.zeros((len(SNRS), _HARMONICS, RINGS + 1), np.complex64)
    coefficients[:, :, :RINGS] = np.take_along_axis(series, ranked[:, :, None], 1)
    orders = (ranked + 1).astype(np.int64) * alphabet.symmetry
    return np.log(likelihood), orders, strengths, coefficients
