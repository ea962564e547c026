"""Signals that belong to no family, at unit power and 8 samples per nominal symbol."""

import numpy as np
from scipy import signal

from gemamc import simulate

SPS = 8


def clean(name, count, rng, sps=SPS, **settings):
    made = {"noise_power": 0, "fading": False, "seed": int(rng.integers(1 << 30)), **settings}
    return simulate(name, sps=sps, num_symbols=int(count / sps) + 1, **made).samples[0, :count]


def voice(count, rng):
    """A gliding pitch with falling harmonics, in syllables: one sideband of it."""
    t = np.arange(count) / SPS
    pitch = 0.05 * (1 + 0.2 * np.sin(t / 60 + 6 * rng.random()))
    phase = 2 * np.pi * np.cumsum(pitch) / SPS
    harmonics = sum(
        np.exp(1j * k * (phase + 6 * rng.random())) * rng.random() for k in range(2, 16)
    )
    return harmonics * (1.1 + np.sin(t / 25 + 6 * rng.random()))


def sweep(count, rng, period):
    frequency = ((np.arange(count) / SPS / period + rng.random() * (period < 200)) % 1 - 0.5) / SPS
    return np.exp(2j * np.pi * np.cumsum(frequency))


def band_noise(count, rng):
    white = rng.standard_normal((count + 100, 2)) @ [1, 1j]
    return signal.lfilter(signal.firwin(101, 1 / SPS), 1, white)[100:]


def pair(first, second, count, rng):
    a, b = clean(first, count, rng), clean(second, count, rng, sps=SPS * 1.13, cfo=0.07)
    return a / a.std() + b / b.std()


OUTSIDERS = {
    "chirp": lambda count, rng: sweep(count, rng, count / SPS),
    "repeated chirps": lambda count, rng: sweep(count, rng, 64),
    "SSB voice": lambda count, rng: voice(count, rng)
    * np.exp(-0.8j * np.pi * np.arange(count) / SPS),
    "DSB voice": lambda count, rng: voice(count, rng).real + 0j,
    "spread spectrum": lambda count, rng: clean("BPSK", count, rng, sps=2.3),
    "noise in the band": band_noise,
    "QPSK on 16QAM": lambda count, rng: pair("QPSK", "16QAM", count, rng),
    "MSK on QPSK": lambda count, rng: pair("MSK", "QPSK", count, rng),
    "FSK on FM": lambda count, rng: pair("2FSK", "FM", count, rng),
    "2FSK at another rate": lambda count, rng: clean("2FSK", count, rng, sps=13, bt=0.5),
    "4FSK at another rate": lambda count, rng: clean("4FSK", count, rng, sps=11, index=0.4, bt=0.5),
}


def outsider(name, count, snr_db, seed):
    rng = np.random.default_rng(seed)
    x = OUTSIDERS[name](count, rng)
    x = x * np.sqrt(10 ** (snr_db / 10) / SPS / np.mean(np.abs(x) ** 2))
    return x + rng.standard_normal((count, 2)) @ [1, 1j] / np.sqrt(2)
