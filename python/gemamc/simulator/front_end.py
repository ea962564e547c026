"""What the path and a cheap receiver do to one sensor's samples, one fault per function.

Each takes samples of shape (n,) and returns new ones. Frequencies are in cycles per sample, and a
level in dB is a power over 1, which is the power of `noise`.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import fft

from .track import Complexes


def noise(count: int, rng: Generator) -> Complexes:
    """White and Gaussian, of unit power."""
    return rng.standard_normal(2 * count).view(complex) / np.sqrt(2)


def tone(count: int, frequency: float, phase: float = 0) -> Complexes:
    """Of unit power. `phase` is in cycles."""
    return np.exp(2j * np.pi * (frequency * np.arange(count) + phase))


def tuned(x: Complexes, center: float) -> Complexes:
    """Moved to `center`. What passes the band's edge is lost, over the outermost 1% of the band."""
    size = fft.next_fast_len(x.size)
    gains = np.clip((0.5 - np.abs(fft.fftfreq(size) + center)) / 0.01, 0, 1)
    return fft.ifft(fft.fft(x, size) * gains)[: x.size] * tone(x.size, center)


def faded(x: Complexes, doppler: float, k_factor: float, rng: Generator) -> Complexes:
    """Rician fading of unit mean power: a direct path, `k_factor` times as strong as 8 others."""
    paths = sum(tone(x.size, doppler * np.cos(np.pi * a), b) for a, b in rng.random((8, 2)))
    return x * (np.sqrt(k_factor) + paths / np.sqrt(8)) / np.sqrt(k_factor + 1)


def through_passband(x: Complexes, droop_db: float, tilt_db: float = 0) -> Complexes:
    """A response that falls by `droop_db` at the edges, and rises by `tilt_db` across the band."""
    f = fft.fftfreq(fft.next_fast_len(x.size))
    # Both edges are one frequency once sampled, so the tilt must return to zero there.
    gains_db = tilt_db / 2 * np.sin(2 * np.pi * f) - droop_db * (2 * f) ** 6
    return fft.ifft(fft.fft(x, f.size) * 10 ** (gains_db / 20))[: x.size]


def with_spur(x: Complexes, frequency: float, level_db: float, phase: float = 0) -> Complexes:
    """A steady line. At a frequency of 0 it is the receiver's DC offset."""
    return x + 10 ** (level_db / 20) * tone(x.size, frequency, phase)


def with_hum(x: Complexes, mains: float, level_db: float, rng: Generator) -> Complexes:
    """Lines either side of 0 Hz at 5 multiples of `mains`, the kth with 1 / k of the amplitude."""
    hum = sum(tone(x.size, k * mains, rng.random()).real / k for k in range(1, 6))
    return x + hum * 10 ** (level_db / 20) / np.std(hum) * np.exp(2j * np.pi * rng.random())


def with_image(x: Complexes, rejection_db: float) -> Complexes:
    """Unbalanced I and Q mirror the spectrum about 0 Hz, `rejection_db` down."""
    return x + 10 ** (-rejection_db / 20) * x.conj()


def with_gain_step(x: Complexes, at: int, step_db: float) -> Complexes:
    """The gain changes from sample `at` on."""
    return np.r_[x[:at], x[at:] * 10 ** (step_db / 20)]


def with_clicks(
    x: Complexes, starts: ArrayLike, length: int, level_db: float, rng: Generator
) -> Complexes:
    """Bursts of `length` samples of noise."""
    x = x.astype(complex)
    for start in np.asarray(starts):
        part = x[start : start + length]
        part += 10 ** (level_db / 20) * noise(part.size, rng)
    return x


def quantised(x: Complexes, full_scale: float, bits: int = 8) -> Complexes:
    """I and Q in 2^`bits` steps that clip at `full_scale`, which becomes 1. No step is at 0."""
    top = 2 ** (bits - 1) - 0.5
    steps = np.floor(np.ascontiguousarray(x, complex).view(float) / full_scale * top) + 0.5
    return (np.clip(steps, -top, top) / top).view(complex)
