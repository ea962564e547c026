"""The constant-modulus algorithm, which undoes the multipath that makes FSK's envelope ripple.

A filter changes a model's likelihood and that of Gaussian noise alike, so the evidence stays on
the common scale.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...dsp.lines import rotation
from ...kernels.jit import Array
from ..baseband import FusedSignal
from ..evidence import power_of

_HELD = 0.97  # of the power above the noise, within the band that is equalised
_REACH, _SAMPLES_PER_REACH = 14, 60  # samples to each side, and what each needs
_STEPS = 30
_MOST_RIPPLE = 0.3  # kurtosis above 1; noise leaves as much at 7 dB within the band
_LEAST_GAIN = 0.7  # of the ripple before


def equalised(signal: FusedSignal) -> tuple[FusedSignal, int] | None:
    """Through the filter that leaves the least ripple, with its taps, if that gains enough."""
    bins = signal.bins(signal.sps / 2)
    power = np.abs(signal.spectrum[bins]) ** 2
    excess = (power - np.percentile(power, 20) / -math.log(0.8))[np.argsort(np.abs(bins))].cumsum()
    half_width = max(1.0, 1.2 * signal.step / 2 * int(np.argmax(excess > _HELD * excess.max())))
    values, rate = signal.inside(signal.band(half_width))
    reach = min(_REACH, len(values) // _SAMPLES_PER_REACH)
    if reach < 2:
        return None
    rows = np.array(
        sliding_window_view(values / (math.sqrt(power_of(values)) + 1e-12), 2 * reach + 1)
    )
    adjoint = rows.conj().T
    solver = np.linalg.solve(adjoint @ rows + 1e-3 * len(rows) * np.eye(len(adjoint)), adjoint)
    outputs, solver = rows[:, reach - 2 : reach + 3 : 2], solver.astype(np.complex64)
    before = _ripple(outputs)[1]
    for _ in range(_STEPS):
        # Least squares towards the unit circle goes only half of the way, hence the overshoot.
        weights = solver @ (1.9 * outputs / (np.abs(outputs) + np.float32(1e-6)) - 0.9 * outputs)
        outputs = rows @ weights
    ripples = _ripple(outputs)
    if ripples.min() > min(_MOST_RIPPLE, _LEAST_GAIN * before):
        return None
    frequencies = fft.fftfreq(len(signal.spectrum), 1 / signal.sps)
    inside = np.abs(frequencies) < min(half_width, rate / 2)
    delays = np.arange(-reach, reach + 1) / rate
    taps = weights[:, ripples.argmin()]
    response = np.full(len(inside), math.sqrt(np.vdot(taps, taps).real), np.complex64)
    response[inside] = rotation(np.outer(frequencies[inside], delays)) @ taps
    samples = fft.ifft(signal.spectrum * response, norm="forward")[: len(signal.samples)]
    return FusedSignal(samples, signal.settings), len(taps)


def _ripple(columns: Array) -> Array:
    power = np.abs(columns) ** 2
    return np.asarray(power.var(axis=0) / (power.mean(axis=0) ** 2 + 1e-30))
