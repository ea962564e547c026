"""What AM or FM carries. Data at an unknown rate is a message too, and must not be called one."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..dsp.lines import local_mean, moving_mean, rotation
from ..dsp.peaks import vertex
from ..kernels.jit import Array
from .evidence import PARAMETER_COST, innovation

_LEAST_KURTOSIS = 2.0  # levels and sweeps have 1 to 1.8, two tones 2.25, and noise or speech 3 up
_BLURRED = (2.3, 2.6)  # blurred levels have less than the first, and may have up to the second,
_DEVIATIONS = 2.5  # where noise would lie this far above them
_STEPPED = 3.0  # times that, for the slope of a message that moves in steps
_PURE = 0.9  # of the power in one tone; a square wave has 0.81, and a sawtooth 0.61
_LEAST_CYCLES = 2.0  # of a tone; fewer could be a sweep
_TONAL = 0.3  # of the power in lines, which beat into lines of their own when squared
_LEAST_STEPS = 8
_CROOKED = 2.5  # times the noise, or the variance within symbols
_NEIGHBOURS = 41  # bins
_CLOCK = 14.0  # nats beyond the search; the margin covers the error of the background


def without_noise(values: Array, noise: Array) -> Array:
    """Wiener's filter for real `values`, where `noise` is the noise's power in each rfft bin."""
    lines = fft.rfft(values - values.mean())
    length = 2 * max(4, len(lines) // 80) + 1
    gain = 1 - 2 * moving_mean(noise, 2 * length + 1) / (
        moving_mean(np.abs(lines) ** 2, length) + 1e-30
    )
    return np.asarray(fft.irfft(lines * np.clip(2 * gain, 0, 1), len(values)))


def _kurtosis(values: Array) -> float:
    squares = values * values
    return len(values) * float(squares @ squares) / (float(squares.sum()) ** 2 + 1e-60)


def _spectrum(message: Array) -> Array:
    return np.asarray(
        np.abs(fft.rfft((message - message.mean()) * np.hanning(len(message)))) ** 2 + 1e-30
    )


def is_tone(message: Array) -> bool:
    spectrum = _spectrum(message)
    peak = int(spectrum.argmax())
    share = spectrum[max(1, peak - 2) : peak + 3].sum() / spectrum.sum()
    return bool(peak >= _LEAST_CYCLES and share > _PURE)


def strongest_tone(message: Array, weights: Array | float = 1.0) -> tuple[float, Array]:
    """In cycles per sample, and fitted. `weights` apply to an rfft of eight times the length."""
    taper = np.hanning(len(message))
    sizes = np.abs(fft.rfft((message - message.mean()) * taper, 8 * len(message))) * weights
    peak = int(sizes.argmax())
    cycles = (peak + vertex(sizes, peak)) / (8 * len(message))
    wave = rotation(cycles * np.arange(len(message)))
    return cycles, 2 * (np.vdot(wave, message * taper) / taper.sum() * wave).real


def tone_evidence(message: Array, floor: float) -> float:
    """What a steady tone adds to the evidence. A short predictor would miss how steady it is."""
    ratio = innovation(message, floor) / innovation(message - strongest_tone(message)[1], floor)
    return max(0.0, len(message) / 2 * math.log(ratio) - 3 * PARAMETER_COST)


def is_digital(message: Array) -> bool:
    """Whether a `message` of zero mean rests on levels, sweeps, or follows a symbol clock."""
    if is_tone(message):
        return False
    count, spectrum = len(message), _spectrum(message)
    kurtosis = _kurtosis(message)
    if kurtosis < _LEAST_KURTOSIS or _kurtosis(np.diff(message)) > _STEPPED * kurtosis:
        return True
    smooth = local_mean(spectrum, _NEIGHBOURS)
    if spectrum[spectrum > 6 * smooth].sum() > _TONAL * spectrum.sum():
        return False
    independent = 2 * float(smooth.sum()) ** 2 / float(smooth @ smooth)
    if kurtosis < np.clip(3 - _DEVIATIONS * math.sqrt(24 / independent), *_BLURRED):
        return True
    squares = np.diff(message) ** 2
    lines = np.abs(fft.rfft(squares)[1:]) ** 2
    level = local_mean(lines, _NEIGHBOURS) + 1e-3 * lines.mean() + 1e-30
    return bool((lines / level)[count // 40 :].max() > math.log(count) + _CLOCK)


def is_stepped(turns: Array, noise: float) -> bool:
    """Whether the phase is straight within the symbols of some slow clock, to within its `noise`.

    It bends as much within any symbols of a Gaussian message as across their ends.
    """
    phase, reach = np.cumsum(turns), 2
    while _LEAST_STEPS * 2 * reach <= len(phase):
        smooth = moving_mean(phase, reach // 2 * 2 - 1)
        bends = (smooth[2 * reach :] - 2 * smooth[reach:-reach] + smooth[: -2 * reach]) ** 2
        lines = fft.rfft(bends - bends.mean(), size := fft.next_fast_len(8 * len(bends)))
        first = max(size // (6 * reach), size * _LEAST_STEPS // len(phase))
        peak = first + int(np.abs(lines[first : size // (2 * reach) + 1]).argmax())
        clock = peak / size * (np.arange(len(phase)) - reach) + np.angle(lines[peak]) / math.tau
        within, across = (_crookedness(phase, clock + shift) for shift in (1.0, 1.5))
        least = max(_CROOKED, math.exp(_CLOCK * size / peak / len(phase)))
        if within < _CROOKED * noise and across > least * within:
            return True
        reach *= 2
    return False


def _crookedness(phase: Array, clock: Array) -> float:
    """The median over the symbols of the `phase`'s variance about a straight line."""
    symbol = (clock - math.floor(clock[0])).astype(int)
    counts = np.bincount(symbol)
    t, y = (v - (np.bincount(symbol, v) / counts)[symbol] for v in (clock, phase))
    tt, ty, yy = (np.bincount(symbol, v)[1:-1] for v in (t * t, t * y, y * y))
    return float(np.median((yy - ty**2 / (tt + 1e-30)) / np.maximum(counts[1:-1] - 2, 1)))
