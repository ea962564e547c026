"""Compiles the tracks' kernels, or loads them from the cache, before any samples wait for them."""

from __future__ import annotations

import numpy as np

from ..kernels.lanes import WIDTH
from .deciding import Scheme
from .edges import extent
from .filtering import filter_rows, mixing_room
from .loops import CELL, started
from .passes import first_pass, second_pass
from .trellis import Tones, read


def load_kernels() -> None:
    """Each runs once, on a sensor that has no samples."""
    samples, origins = np.zeros((1, 1), np.complex64), np.zeros(1, int)
    sensors, taps = started(0, 1, 1, 0, 0, 1)[None], np.zeros((1, WIDTH), np.float32)
    one, row = np.ones(1, complex), np.ones((1, 1), complex)
    scheme = Scheme(one, one.repeat(CELL), 1.0, 0.0, taps, 0.0, row, origins, one)
    second_pass(first_pass(samples, origins, scheme, (sensors, 1.0), 1), scheme)
    tones = Tones(row, np.ones((1, 1)), np.zeros((1, 2, WIDTH), np.float32), one, 1.0, taps, row)
    read(samples, origins, tones, (sensors, np.ones(2)), 1, 0)
    extent(np.ones(1), np.ones(1), np.ones(1), is_last=True)
    filter_rows(samples[0].view(np.float32), 0, sensors, taps, mixing_room(taps, 1), row)
