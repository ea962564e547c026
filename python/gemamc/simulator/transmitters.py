"""Whole transmissions at 0 Hz, with the faults of cheap transmitters. Each fault is off by default.

Times are in samples and frequencies in cycles per sample. A chip is the shortest time for which
a line code holds its level, and `sps` is the number of samples in a chip or a symbol.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from ..dsp.pulse import default_span, rrc
from .pulses import Reals
from .track import Complexes

LINE_CODES = {
    "nrz": ((0,), (1,)),
    "manchester": ((0, 1), (1, 0)),
    "pwm": ((1, 0, 0), (1, 1, 0)),
    "ppm": ((1, 0, 0), (1, 0, 0, 0, 0)),
}
"""The chips of a 0 and of a 1."""


def line_coded(bits: ArrayLike, coding: str) -> Reals:
    """The chips, each 0 or 1."""
    return np.concatenate([LINE_CODES[coding][bit] for bit in np.asarray(bits)]).astype(float)


def frequency_modulated(frequency: Reals) -> Complexes:
    """exp(j 2 pi sum f), for one frequency f per sample."""
    return np.exp(2j * np.pi * np.cumsum(frequency))


def _held(levels: Reals, sps: float, rng: Generator, jitter: float, stretch: float = 0) -> Reals:
    """One level per sample. Edges move by `jitter` chips RMS, and falling ones `stretch` later."""
    edges = np.arange(1, levels.size) + stretch * (np.diff(levels) < 0)
    edges = np.sort(edges + jitter * rng.standard_normal(edges.size))
    return levels[np.searchsorted(edges * sps, np.arange(round(levels.size * sps)), "right")]


def _runs(held: Reals) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the number of its run of equal levels, and the samples since that began."""
    is_first = np.r_[True, np.diff(held) != 0]
    run = np.cumsum(is_first) - 1
    return run, np.arange(held.size) - np.flatnonzero(is_first)[run]


def ook(
    chips: ArrayLike,
    sps: float,
    rng: Generator,
    *,
    restart: bool = False,
    pulling: float = 0,
    rise: float = 0,
    fall: float = 0,
    overshoot: float = 0,
    jitter: float = 0,
    stretch: float = 0,
    leak: float = 0,
) -> Complexes:
    """On-off keying of unit amplitude.

    Args:
        restart: Each pulse has a new phase, as when the oscillator itself is keyed.
        pulling: The frequency error at a pulse's start. It decays by e in half a chip.
        rise, fall: The envelope's time constants, in chips.
        overshoot: The extra amplitude at a pulse's start. It decays by e in a fifth of a chip.
        jitter: The standard deviation of each edge's time, in chips.
        stretch: The chips by which each pulse is too long, and so each gap too short.
        leak: The carrier's amplitude in the gaps.
    """
    on = _held(np.asarray(chips, float), sps, rng, jitter, stretch)
    run, age = _runs(on)
    age, pulse = age / sps, (run + on[0].astype(int) + 1) // 2  # a gap goes with the pulse before
    attack = (1 + overshoot * np.exp(-5 * age)) * (1 - np.exp(-age / rise) if rise else 1)
    decay = np.exp(-age / fall) * (run > 0) if fall else 0
    phases = restart * rng.random(pulse[-1] + 1)
    carrier = frequency_modulated(pulling * on * np.exp(-2 * age))
    envelope = leak + (1 - leak) * np.where(on, attack, decay)
    return envelope * carrier * np.exp(2j * np.pi * phases[pulse])


def fsk(
    levels: ArrayLike,
    sps: float,
    rng: Generator,
    *,
    index: float = 1,
    bt: float = math.inf,
    restart: bool = False,
    tilt_db: float = 0,
    drift: float = 0,
    jitter: float = 0,
) -> Complexes:
    """Frequency-shift keying, in which level a (-1, 1, or -3 to 3) is the tone a `index` / 2 `sps`.

    Args:
        bt: The bandwidth-time product of the Gaussian filter.
        restart: Each change of tone has a new phase, as with separate oscillators.
        tilt_db: The level of the highest tone over that of the lowest.
        drift: The frequency error at the start. It decays by e in 20 symbols.
        jitter: The standard deviation of each edge's time, in symbols.
    """
    held = _held(np.asarray(levels, float), sps, rng, jitter)
    run, _ = _runs(held)
    if math.isfinite(bt):
        held = ndimage.gaussian_filter1d(held, sps * math.sqrt(math.log(2)) / (math.tau * bt))
    frequency = held * index / (2 * sps) + drift * np.exp(-np.arange(held.size) / (20 * sps))
    envelope = 10 ** (tilt_db / 40 * held / np.abs(levels).max())
    phases = restart * rng.random(run[-1] + 1)
    return envelope * frequency_modulated(frequency) * np.exp(2j * np.pi * phases[run])


def linear(symbols: Complexes, sps: float, rolloff: float) -> Complexes:
    """Root-raised-cosine pulses with their tails, at the symbols' mean power."""
    up, down = Fraction(sps).limit_denominator(100).as_integer_ratio()
    half = default_span(rolloff) // 2 * up
    return signal.upfirdn(rrc(np.arange(-half, half + 1) / up, rolloff), symbols, up, down)


def ofdm(symbols: Complexes, size: int, prefix: int) -> Complexes:
    """Each row of `symbols` on the carriers either side of 0 Hz, after its cyclic prefix."""
    count, used = symbols.shape
    spectra = np.zeros((count, size), complex)
    spectra[:, np.r_[-(used // 2) : 0, 1 : used - used // 2 + 1]] = symbols
    bodies = np.fft.ifft(spectra) * size / math.sqrt(used)
    return np.hstack([bodies[:, size - prefix :], bodies]).ravel()


def chirps(shifts: ArrayLike, chips: int, sps: float) -> Complexes:
    """As in LoRa: sweeps over 1 / `sps` that last `chips` chips, each begun `shifts` chips on."""
    shifts = np.asarray(shifts)
    t = np.arange(int(shifts.size * chips * sps)) / (chips * sps)
    return frequency_modulated(((t + shifts[t.astype(int)] / chips) % 1 - 0.5) / sps)


def speech(count: int, bandwidth: float, rng: Generator) -> Reals:
    """Audio within ±1 that is like compressed speech, where `bandwidth` stands for 4 kHz.

    A syllable is a gliding pitch or a hiss, through three formants. Some are followed by a pause.
    """
    rate, needed = 8000, round(2 * bandwidth * count)
    parts: list[Reals] = []
    pitch = rng.uniform(90, 240)
    while sum(map(len, parts)) < needed:
        size = int(rate * rng.uniform(0.08, 0.3))
        cycles = np.cumsum(pitch * np.linspace(1, rng.uniform(0.7, 1.4), size)) / rate
        sound = cycles % 1 - 0.5 if rng.random() < 0.8 else rng.standard_normal(size)
        formants = rng.uniform([300, 900, 2200], [850, 2100, 3200])
        sound = sum(signal.lfilter(*signal.iirpeak(f, f / 120, rate), sound) for f in formants)
        parts.append(sound / np.std(sound) * rng.uniform(0.4, 1) * signal.windows.tukey(size))
        parts.append(np.zeros(int(rate * rng.exponential(0.15) * (rng.random() < 0.3))))
    audio = np.concatenate(parts)[:needed]
    telephone = signal.butter(4, (250, 3400), "bandpass", fs=rate, output="sos")
    audio = signal.resample(signal.sosfilt(telephone, np.tanh(audio / audio.std() / 2)), count)
    return audio / np.abs(audio).max()


def am(audio: Reals, depth: float) -> Complexes:
    """1 + `depth` times the audio. Above a depth of 1, the carrier is cut off in the troughs."""
    return np.maximum(1 + depth * audio, 0).astype(complex)
