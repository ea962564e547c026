"""Compiles the tracks' kernels, or loads them from the cache, before any samples wait for them."""

from __future__ import annotations

import numpy as np

from ..kernels.lanes import WIDTH
from ..kernels.viterbi import trellis_of
from .edges import extent
from .filtering import filter_rows, mixing_room
from .fsk_cell import FskModel
from .linear_cell import LinearModel
from .loops import CELL, started
from .passes import run_pass
from .smoothing import smoothed


def load_kernels() -> None:
    """Each runs once, on a sensor that has no samples."""
    samples, origins = source = np.zeros((1, 1), np.complex64), np.zeros(1, int)
    sensors, taps = started(0, 1, 1, 0, 1)[None], np.zeros((1, WIDTH), np.float32)
    one, row, start = np.ones(1, complex), np.ones((1, 1), complex), (sensors, np.ones(2))
    linear = LinearModel(one, one.repeat(CELL), 1.0, 0.0, taps, 0.0, row, origins, one, row[:0])
    smoothed(run_pass(source, linear, start, 1, 0), linear)
    shapes = np.ones((8, 1), complex)
    fsk = FskModel(shapes, np.ones((8, 1)), *trellis_of(shapes, one.repeat(2)), 1.0, taps, row)
    run_pass(source, fsk, start, 1, 0)
    extent(np.ones(1), np.ones(1), np.ones(1), is_last=True)
    filter_rows(samples[0].view(np.float32), 0, sensors, taps, mixing_room(taps, 1), row)
