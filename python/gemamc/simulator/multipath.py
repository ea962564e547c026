"""Echoes: each sensor's own paths from the emitter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .pulses import Reals, raised_cosine
from .track import Complexes

PATHS = 6
LONGEST_ECHO = float(PATHS)  # times the delay spread


class Paths(NamedTuple):
    """Shape (sensors, paths). The first path has no delay."""

    gains: Complexes
    delays: Reals
    """Symbols."""


def draw_paths(rng: Generator, num_sensors: int, spread: float, rolloff: float) -> Paths:
    """Rayleigh paths of mean power exp(-delay / `spread`), one near each multiple of `spread`.

    They are scaled so that the pulse keeps its energy, and so the sensor its Es/N0.
    """
    steps = np.arange(PATHS) + rng.uniform(-0.5, 0.5, (num_sensors, PATHS)) * (np.arange(PATHS) > 0)
    gains = rng.standard_normal((num_sensors, 2 * PATHS)).view(np.complex128) * np.exp(-steps / 2)
    delays = steps * spread
    overlaps = raised_cosine(delays[:, :, None] - delays[:, None], rolloff)
    energies = np.einsum("lp,lpq,lq->l", gains.conj(), overlaps, gains).real
    return Paths(gains / np.sqrt(energies)[:, None], delays)
