"""Two signals in one band, as a rival to the dense constellation that their sum resembles.

In the symbols, the second is a ring around each point of the first. In the band's edges, where
one signal leaves only noise, it adds power of its own.
"""

from __future__ import annotations

import itertools
import math
from functools import cache

import numpy as np
from scipy import fft
from scipy.special import i0e

from ...dsp.lines import rotation
from ...kernels.jit import Array
from ..evidence import PARAMETER_COST, power_of
from .harmonics import OUTLIER_RATE

LEAST_POINTS = 8  # in a constellation that a sum can imitate

_NOISES = np.geomspace(0.02, 0.6, 14)  # of the power
_SHARES = (0.35, 0.5, 0.65, 0.8, 0.9)  # of the rest, in the first signal
_RING = 12  # points that stand for a first signal of any phase
_RADII, _PER_UNIT, _ANGLES = 96, 36, 8  # cells; the angles run from a point to midway
_MOST_FROM_EDGES = 0.08  # nats per symbol; a neighbour or a very long pulse shows there too
_SUSPICIOUS = 2.0  # nats in the edges, from which the first signal's carrier is sought


def overlap_evidence(symbols: Array, edge_ratio: float, rolloff: float) -> float:
    """Nats over Gaussian `symbols`, where the edges hold `edge_ratio` times the fitted noise."""
    independent = 2 / 3 * rolloff * len(symbols)
    edges = independent * (edge_ratio - 1 - math.log(edge_ratio)) if edge_ratio > 1 else 0.0
    sizes = np.abs(symbols) * (1 / math.sqrt(power_of(symbols) + 1e-30))
    radii = np.minimum(sizes * _PER_UNIT, _RADII - 1).astype(int)
    evidence = _averaged(_RING, radii)
    for order in (2, 4) if edges > _SUSPICIOUS else ():
        turns = np.angle(symbols) * (order / math.tau)
        lines = fft.fft(sizes * sizes * rotation(turns), 4 * len(turns))
        peak = int(np.abs(lines).argmax())
        turns -= np.angle(lines[peak]) / math.tau + peak / len(lines) * np.arange(len(turns))
        angles = (np.abs(turns - np.rint(turns)) * (2 * _ANGLES - 1e-3)).astype(int)
        search = math.log(len(turns)) + PARAMETER_COST
        evidence = max(evidence, _averaged(order, radii * _ANGLES + angles) - search)
    return evidence + min(edges, _MOST_FROM_EDGES * len(symbols))


def _averaged(order: int, cells: Array) -> float:
    """The log-likelihood ratio of symbols in these `cells`, averaged over noises and shares."""
    table = _ratios(order)
    # A matrix product would wake BLAS's threads, which then spin.
    ratios = np.einsum("rc,c->r", table, np.bincount(cells, minlength=table.shape[1]) * 1.0)
    return float(np.logaddexp.reduce(ratios)) - math.log(len(ratios))


@cache
def _ratios(order: int) -> Array:
    """By noise and share, each cell's log density over the Gaussian's: Rice's about each point."""
    radii = (np.arange(_RADII)[:, None] + 0.5) / _PER_UNIT
    cells = (radii * np.exp(1j * np.pi / order * (np.arange(_ANGLES) + 0.5) / _ANGLES)).ravel()
    points, rows = np.exp(2j * np.pi * np.arange(order) / order), []
    for noise, share in itertools.product(_NOISES, _SHARES):
        first, second = (math.sqrt((1 - noise) * part) for part in (share, 1 - share))
        away = np.abs(cells[:, None] - first * points)
        rice = np.exp(-((away - second) ** 2) / noise) * i0e(2 * away * second / noise) / noise
        ratios = rice.mean(axis=1) * np.exp(np.abs(cells) ** 2)
        rows.append(ratios.reshape(_RADII, -1).mean(axis=1) if order == _RING else ratios)
    return np.asarray(np.log(np.array(rows) * (1 - OUTLIER_RATE) + OUTLIER_RATE))
