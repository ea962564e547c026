"""FSK through echoes, which make its envelope ripple.

The constant-modulus algorithm undoes the echoes. A filter changes a model's likelihood and that
of Gaussian noise alike, so the evidence stays on the common scale.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..dsp.lines import rotation
from ..kernels.jit import Array
from .baseband import FusedSignal
from .evidence import PARAMETER_COST, SIGNIFICANT, power_of
from .family import Assessment, Explanation, Family
from .fm import Fm
from .fsk import Fsk

_RINGS = ("BPSK", "8PSK", "16PSK", "16APSK")  # that an equaliser makes of a steady envelope
_NEAR_MSK = 0.1  # of the index
_HELD = 0.97  # of the power above the noise, within the band that is equalised
_REACH, _SAMPLES_PER_REACH = 14, 60  # samples to each side, and what each needs
_STEPS = 30
_MOST_RIPPLE = 0.3  # kurtosis above 1; noise leaves as much at 7 dB within the band
_ONE_TONE = 0.15  # of the symbols' power in one line
_MOST_UNEXPLAINED = 0.05  # of the signal
_ECHOES = "a steady envelope through echoes: FM, a sweep, or FSK at another symbol rate"
_LEAST_GAIN = 0.7  # of the ripple before


class Steadied(Family):
    is_last_resort = True
    twins = _RINGS

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        return linear.best in _RINGS and bool(linear.parameters.get("delay_spread"))

    def explain(self, signal: FusedSignal) -> Explanation | None:
        if signal.sps < 2 or not (filtered := _steadied(signal)):
            return None
        steady, taps = filtered
        keyed, cost = Fsk().explain(steady), PARAMETER_COST * taps
        if keyed and not (keyed.objection or _is_forced(keyed)):
            keyed.scores = {name: score - cost for name, score in keyed.scores.items()}
            return keyed
        # The filter can carve FM out of a crowded band too, so that only rules out the rings.
        other = Fm().explain(steady)
        if other is None or other.evidence < cost + SIGNIFICANT:
            return None
        other.replaces = dict.fromkeys(_RINGS, SIGNIFICANT / (other.evidence - cost))
        other.scores, other.objection, other.is_nameless = {"FM": SIGNIFICANT}, _ECHOES, True
        return other


def _is_forced(keyed: Explanation) -> bool:
    """A filter can make MSK of its twins, square a tone, and weaken the second of two signals."""
    if (
        keyed.best not in ("4FSK", "8FSK")
        and abs(keyed.parameters.get("index", 0.5) - 0.5) < _NEAR_MSK
    ):
        return True
    lines = np.abs(fft.fft(keyed.symbols, 4 * len(keyed.symbols))) ** 2
    return bool(4 * lines.max() > _ONE_TONE * lines.sum()) or keyed.unexplained > _MOST_UNEXPLAINED


def _steadied(signal: FusedSignal) -> tuple[FusedSignal, int] | None:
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
