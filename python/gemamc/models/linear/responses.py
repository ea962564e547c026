"""Each sensor's impulse response, measured against the soft symbols."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels.jit import Array

_CLEAR_TAP = 8.0  # times its variance, which chance passes 3 times in 10,000


class Responses(NamedTuple):
    """By sensor, on the scale of the outputs."""

    gains: Array
    """All paths' amplitude together, with the phase of the strongest."""
    centres: Array
    """The mean delay of the power, in symbols."""
    residuals: Array
    """The power that the symbols do not explain."""
    delay_spread: float
    """The RMS width of the power about each centre, less the pulse's own, in symbols."""


def measure_responses(
    heard: Array, sent: Array, energy: float, valid: Array, reach: int, rolloff: float
) -> Responses:
    """Least squares for heard[l, 2 n + v] = sum_k response[l, 2 k + v] sent[n - k], |k| <= `reach`.

    `heard` is (L, 2 N), `sent` is E[I_n], and `energy` is the sum of E|I_n|^2 where `valid`.
    """
    margin, mass, sent = np.zeros(reach, np.complex64), float(valid.sum()), sent * valid
    delayed = sliding_window_view(np.concatenate([margin, sent, margin]), len(sent))[::-1] * valid
    doubt = energy - np.vdot(sent, sent).real + 1e-3
    gram = delayed @ delayed.conj().T + doubt * np.eye(len(delayed))
    views = heard.reshape(len(heard), -1, 2).transpose(0, 2, 1) * valid
    products = views @ delayed.conj().T
    responses = products @ np.linalg.inv(gram)
    power = (np.abs(views) ** 2).sum(axis=(1, 2))
    explained = (responses * products.conj()).real.sum(axis=(1, 2))
    residuals = np.maximum(power - explained, 1e-6 * power + 1e-20) / (2 * mass)

    responses = responses.transpose(0, 2, 1).reshape(len(heard), -1)
    profile = np.abs(responses) ** 2
    profile = profile * (profile > _CLEAR_TAP * residuals[:, None] / mass) + 1e-20
    times, energies = np.arange(profile.shape[1]) / 2 - reach, profile.sum(axis=1)
    centres = profile @ times / energies
    width = float((profile @ times**2 - energies * centres**2).sum() / energies.sum())
    # The raised cosine's energy at two per symbol, and its second moment as far as it is seen.
    pulse_energy = 2 - rolloff / 2
    pulse_width = 1 / (8 * max(rolloff, 1 / reach) * pulse_energy)
    strongest = responses[np.arange(len(heard)), profile.argmax(axis=1)]
    gains = np.sqrt(energies / pulse_energy) * np.exp(1j * np.angle(strongest))
    return Responses(gains, centres, residuals, math.sqrt(max(0.0, width - pulse_width)))
