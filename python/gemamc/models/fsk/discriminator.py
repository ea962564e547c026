"""FSK on the instantaneous frequency alone, whatever the phase and the amplitude do.

It is the model of any constant envelope, but for the frequency at the middle of each symbol. That
is the tones' levels through a short filter, where FM has a Gaussian message.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels.jit import Array
from ..evidence import PARAMETER_COST, code_length, floor_of, log_density, residuals
from .model import Keying
from .start import Start

_ORDER = 4  # symbols from which the next is predicted


class Levels(NamedTuple):
    gain: float
    """Nats over a message without levels."""
    keying: Keying
    numbers: Array
    soft: Array
    """In levels, of the same N + 2 symbols."""


def fit_levels(frequencies: Array, start: Start) -> Levels:
    """`frequencies` are the cycles that the phase advances in each of the `start`'s symbols."""
    keying, numbers = start.keying, start.numbers
    assert numbers is not None
    levels, values = keying.levels(numbers), frequencies[1:-1]
    floor, order = floor_of(values - values.mean()) + 1e-12, min(_ORDER, len(values) // 16)
    around = sliding_window_view(levels, 3)
    terms = np.column_stack([around, np.ones(len(around))])
    weights = np.linalg.solve(terms.T @ terms + np.diag([0.1, 1e-9, 0.1, 1e-9]), terms.T @ values)
    errors = values - terms @ weights
    gain = log_density(residuals(errors, order), floor)
    gain -= log_density(residuals(values, order), floor)
    gain -= min(
        code_length(numbers, keying.tones, memory) for memory in range(1 + 8 // keying.tones)
    )
    # A filter moves part of each symbol into its neighbours.
    spacing = 2 * max(float(weights[:3].sum()), float(weights[1]), 1e-6)
    soft = levels + np.pad(2 * errors / spacing, 1)
    keying = keying._replace(spacing=spacing, cfo=float(weights[3]), errors=(0.02 * spacing, 0.02))
    return Levels(gain - 4 * PARAMETER_COST, keying, numbers, soft)
