"""The waveform exp(j pi h sum_n a_n q(t - n)), and the fit of its parameters.

The levels a_n are odd integers, h is the index, and the phase pulse q rises from 0 to 1.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.lines import moving_mean, rotation
from ...dsp.pulse import gaussian_phase_pulse, rrc
from ...kernels.jit import Array
from ...kernels.viterbi import detect, trellis_of
from ..baseband import Band, Timing
from ..evidence import power_of

_REACH = 4  # symbols to each side over which the pulse rises
BLUR_TIMES_BT = math.sqrt(math.log(2)) / math.tau
_MOST_BLUR = 0.7
_NYQUIST_ROLLOFF = 0.2  # of DMR's, NXDN's and P25's filters
_SETTLED = 0.005  # of the symbols, changed by a pass
_DELAYS = 3  # in a symbol
_NUDGE = 0.01
_MOST_STEPS = np.array([0.1, 0.15, 0.15, 0.03, 0.6])  # index, delay, stretch, blur^2, ringing


class Keying(NamedTuple):
    tones: int
    spacing: float
    """The modulation index h."""
    cfo: float
    timing: Timing
    blur: float = 0.0
    """The standard deviation of the Gaussian filter, in symbols."""
    ringing: float = 0.0
    """From 0 for a Gaussian pulse to 1 for a root-raised-cosine one."""
    is_locked: bool = False
    """Whether the index is known, and not to be fitted."""
    errors: tuple[float, float] = (0.0, 0.0)
    """The standard errors of the index and of the square of the blur."""

    @property
    def bt(self) -> float:
        return BLUR_TIMES_BT / max(self.blur, 1e-6)

    def levels(self, numbers: Array) -> Array:
        return np.asarray(2.0 * numbers - (self.tones - 1))


@lru_cache(maxsize=1)
def _nyquist_phase_pulse() -> tuple[Array, Array]:
    times = np.arange(-64 * _REACH, 64 * _REACH + 1) / 64
    pulse = rrc(times, _NYQUIST_ROLLOFF) * np.cos(np.pi / 2 * (times / _REACH) ** 4)
    return times, (np.cumsum(pulse) - pulse / 2) / pulse.sum()


def _pulse(keying: Keying, width: int, late: float = 0.0) -> Array:
    """q, shape (2 `_REACH` + 1, width), for the symbols from the earliest to the latest."""
    gaussian, nyquist = _pulses(keying.bt, width, late)
    return gaussian + keying.ringing * (nyquist - gaussian)


@lru_cache(maxsize=8)
def _pulses(bt: float, width: int, late: float) -> tuple[Array, Array]:
    times = Timing(-_REACH - late).grid(2 * _REACH + 1, width)[::-1]
    return gaussian_phase_pulse(times, bt), np.interp(times, *_nyquist_phase_pulse())


def _spans(levels: Array) -> Array:
    """Each of the N symbols with its neighbours, from the N + 2 `levels`."""
    return sliding_window_view(
        np.concatenate([[0] * (_REACH - 1), levels, [0] * (_REACH - 1)]), 2 * _REACH + 1
    )


def _half_turns(spans: Array, pulse: Array) -> Array:
    """sum_n a_n q(t - n), shape (N, width)."""
    return np.asarray(spans @ pulse + (np.cumsum(spans[:, 0]) - spans[:, 0])[:, None])


def waveform(keying: Keying, numbers: Array, width: int) -> Array:
    """Shape (N, width), from the N + 2 symbols' `numbers`."""
    spans = _spans(keying.levels(numbers))
    return rotation(keying.spacing / 2 * _half_turns(spans, _pulse(keying, width)))


def decide(keying: Keying, samples: Array, noise: float, keep: float) -> tuple[Array, float]:
    """`viterbi.detect` on `samples`, (N, width), whose `noise` is N0 / Es."""
    levels = keying.levels(np.arange(keying.tones))[:, None]
    before, now, after = _pulse(keying, samples.shape[1])[_REACH - 1 : _REACH + 2]
    turns = (levels * before)[:, None, None] + (levels * now)[:, None] + levels * after
    amplitude = math.sqrt(power_of(samples) / (1 + noise)) + 1e-30
    step = np.pi * keying.spacing
    shapes = np.exp(1j * step * turns).reshape(keying.tones**3, -1)
    trellis = trellis_of(shapes, np.exp(1j * step * levels[:, 0]))
    return detect(trellis, samples / amplitude * (2 / noise), keep)


def refit(
    keying: Keying, numbers: Array, band: Band, width: int, length: int
) -> tuple[Keying, float]:
    """One Gauss-Newton step, and N0 / Es before it.

    It fits the phase less its mean over `length` symbols, so a wandering carrier does no harm.
    """
    count = len(numbers) - 2
    samples = band.at(keying.timing.grid(count, width), keying.cfo)
    spans, pulse = _spans(keying.levels(numbers)), _pulse(keying, width)
    turns = _half_turns(spans, pulse)
    rest = _halves(samples * rotation(-keying.spacing / 2 * turns))
    carrier = moving_mean(rest, 2 * length + 1)
    power = power_of(carrier) + 1e-30
    errors = (rest * carrier.conj()).imag / power
    noise = power_of(errors) * (1 + 0.5 / length) + 1e-4

    blurred = keying._replace(blur=math.sqrt(keying.blur**2 + _NUDGE))
    rung = keying._replace(ringing=keying.ringing + _NUDGE)
    nudged = _pulse(keying, width, _NUDGE), _pulse(blurred, width), _pulse(rung, width)
    late, blur, ringing = (_halves(spans @ (other - pulse)) / _NUDGE for other in nudged)
    along = np.linspace(-1, 1, len(late))
    slopes = np.stack([_halves(turns), late, late * along, blur, ringing], axis=1)
    slopes = np.pi * keying.spacing * (slopes - moving_mean(slopes, 2 * length + 1))
    normal = slopes.T @ slopes + np.diag(noise / _MOST_STEPS**2)
    pull = slopes.T @ errors
    normal[0, 0] *= 1e9 if keying.is_locked else 1
    steps, variances = np.linalg.solve(normal, pull), noise * np.linalg.inv(normal).diagonal()
    # A pulse parameter that would leave its range stays at the edge, and the rest are solved anew.
    now, top = np.array([keying.blur**2, keying.ringing]), np.array([_MOST_BLUR**2, 1])
    allowed = np.clip(now + steps[3:], 0, top) - now
    if (stuck := np.flatnonzero(np.abs(allowed - steps[3:]) > 1e-9)).size:
        normal[3 + stuck], pull[3 + stuck] = np.eye(5)[3 + stuck], allowed[stuck]
        steps = np.linalg.solve(normal, pull)
    wider, later, stretch, *shape = np.clip(steps, -_MOST_STEPS, _MOST_STEPS).tolist()
    variance, ringing = np.clip(now + shape, 0, top).tolist()
    delay, clock = keying.timing
    drift = np.angle(np.vdot(carrier[:-length], carrier[length:])) / (np.pi * length)
    fitted = Keying(
        keying.tones,
        keying.spacing * (1 + wider),
        keying.cfo + float(drift) - wider * keying.spacing / 2 * float(spans[:, _REACH].mean()),
        Timing(delay + later - stretch, clock + 2 * stretch / count),
        math.sqrt(variance),
        ringing,
        keying.is_locked,
        (keying.spacing * math.sqrt(variances[0]), math.sqrt(variances[3])),
    )
    return fitted, noise


def _halves(values: Array) -> Array:
    """The mean over each half symbol."""
    half = values.shape[1] // 2
    return np.asarray(values.reshape(-1, half) @ np.full(half, 1 / half))


class KeyingFit(NamedTuple):
    keying: Keying
    numbers: Array
    """Of the N + 2 symbols, from the one before the first."""
    others: float
    """Nats that the other sequences add to this one's likelihood."""
    is_sliced: bool = False
    """Whether the tones stood clear enough to be read without the trellis."""


def fit(band: Band, keying: Keying, count: int, width: int, noise: float) -> KeyingFit:
    """Decide the symbols and refit the parameters in turn, trusting the phase ever longer."""
    numbers, others = np.zeros(0, int), 0.0
    for keep, lengths in ((0.5, (2, 2)), (0.7, (3,)), (0.8, (4,)), (0.8, (4,)), (0.85, ())):
        samples = band.at(keying.timing.grid(count, width), keying.cfo)
        before, (numbers, others) = numbers, decide(keying, samples, noise, keep)
        for length in lengths:
            keying, noise = refit(keying, numbers, band, width, length)
        if len(before) and np.mean(before != numbers) < _SETTLED:
            break
    return KeyingFit(keying, numbers, others)


def timed(band: Band, keying: Keying, count: int, width: int, noise: float) -> Keying:
    """With the timing at which the symbols fit best: its own, or any at the nominal rate.

    Close, blurred tones leave no clock line in noise, but their levels still show.
    """

    def likelihood(tried: Keying) -> float:
        samples = band.at(tried.timing.grid(count, width), tried.cfo)
        numbers, others = decide(tried, samples, noise, 0.7)
        sums = moving_mean((samples * waveform(tried, numbers, width).conj()).mean(axis=1), 7)
        scale = 2 / noise * math.sqrt((1 + noise) / (power_of(samples) + 1e-30))
        return scale * float(np.abs(sums).sum()) + others

    # The likelihood is periodic in the delay, and its first harmonic peaks at the best one.
    delays = np.arange(_DELAYS) / _DELAYS
    tried = [likelihood(keying._replace(timing=Timing(delay))) for delay in delays]
    best = keying._replace(timing=Timing.of_line(1.0, complex(tried @ rotation(-delays))))
    return max((keying, best), key=likelihood)


def fit_to(band: Band, keying: Keying, numbers: Array, width: int) -> KeyingFit:
    """Fit the parameters to symbols that were read one by one."""
    noise = 1.0
    for length in (1, 2, 3):
        keying, noise = refit(keying, numbers, band, width, length)
    # The trellis mends what a click has spoilt, but errs itself where the pulse is long or odd.
    samples = band.at(keying.timing.grid(len(numbers) - 2, width), keying.cfo)
    detected, _ = decide(keying, samples, noise, 0.5)
    if (detected != numbers)[1:-1].any():
        other, other_noise = refit(keying, detected, band, width, 3)
        if other_noise < noise:
            keying, numbers = refit(other, detected, band, width, 3)[0], detected
    return KeyingFit(keying, numbers, 0.0, is_sliced=True)
