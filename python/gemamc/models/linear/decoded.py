"""The best candidate's decisions on a window, and the measures that are taken with them."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...kernels.jit import Array
from ...kernels.measure import envelope
from ...kernels.symbols import decode
from ..observation import Observation
from .alphabet import Alphabet
from .model import Fit, Model

_RESOLVED = 3.2  # standard deviations from a point to the boundary with its neighbour
_MIDWAY_KURTOSIS = 1.5  # PSK's, the least of any linear modulation; a constant envelope has 1
_ENVELOPE_VARIANCE = 0.13  # of RRC-shaped PSK, at the roll-off that makes it least
_STEADY_ERRORS = 6.0  # over the root of the samples: three deviations of the variance of noise


class Decoded(NamedTuple):
    fit: Fit
    alphabet: Alphabet
    symbols: Array
    """complex64 (N,), the nearest points,"""
    indices: Array
    """and their places in the alphabet."""
    soft: Array
    """complex64 (N,), the combined sensors on the points' scale."""
    noise: float
    """As fitted, but above 0."""
    scatter: float
    """The same, or more if the symbols smear along their rings."""
    is_steady: bool
    """Whether the envelope varies less than shaped symbols in noise would make it."""


def decoded(model: Model, window: Observation, fit: Fit) -> Decoded:
    alphabet = model.alphabets[fit.best]
    cap = alphabet.spacing**2 / 2
    symbols, indices, soft, across = decode(fit.z, window.num_symbols, alphabet.points, cap)
    noise = max(fit.noise, 1e-9)
    scatter = max(noise, 2 * across)
    is_steady = _is_steady(window, fit, model.settings.sps, cap > _RESOLVED**2 * scatter)
    return Decoded(fit, alphabet, symbols, indices, soft, noise, scatter, is_steady)


def _is_steady(window: Observation, fit: Fit, sps: float, is_resolved: bool) -> bool:
    if not fit.midway_kurtosis:
        return False
    least = 2 - (2 - _MIDWAY_KURTOSIS) / (1 + min(fit.noise, fit.most_noise)) ** 2
    margin = max(0.15, 2 / math.sqrt(window.num_symbols)) * (least / _MIDWAY_KURTOSIS) ** 2
    if fit.midway_kurtosis < least - margin:
        return True
    if is_resolved:
        return False
    # Wide FSK lies mostly outside the matched filter, so the unfiltered envelope tells.
    power, variance = envelope(window.samples, fit.channel.members.item(0), window.length)
    share = min(1.0, abs(fit.channel.gains.item(0)) ** 2 / sps / power)
    least = 1 - (1 - _ENVELOPE_VARIANCE) * share**2
    return bool(variance < least * (1 - _STEADY_ERRORS / math.sqrt(window.length)))
