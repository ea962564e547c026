"""Repairing a front end's damage before the samples are filtered: impulses and clipping."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from ...settings import Settings
from ..observation import Observation

IMPULSE = 12 * math.exp(np.euler_gamma)
"""Times the geometric mean power. Gaussian noise passes it with probability exp(-12)."""
CLIPPED = 0.01
"""The share of samples at the rail, beyond the one that any signal's peak puts there."""
_MOST_IMPULSES = 0.25  # of the samples
_LONGEST_IMPULSE = 3.0  # samples on average; longer runs are the signal's own bursts
_RAIL = 0.999  # of the largest I or Q
_MOST_CLIPPED = 0.7  # of I and Q values; more is a square wave, or too little to go on
_PROJECTIONS = 30


def without_impulses(window: Observation) -> Observation:
    """Bridge short runs of very strong samples with a line, or with 0 if too few are near."""
    samples, places = window.samples.copy(), np.arange(window.length)
    for parts in samples[:, :, : window.length]:
        power = parts[0] ** 2 + parts[1] ** 2
        hit = power > IMPULSE * np.exp(np.log(power + 1e-12).mean())
        runs = np.count_nonzero(np.diff(hit, prepend=False) & hit)
        if 0 < hit.sum() <= min(_MOST_IMPULSES * window.length, _LONGEST_IMPULSE * runs):
            is_smooth = window.length > 2.5 * window.num_symbols
            for part in parts:
                part[hit] = np.interp(places[hit], places[~hit], part[~hit]) if is_smooth else 0
    return window._replace(samples=samples)


def declipped(window: Observation, settings: Settings) -> Observation:
    """Restore I and Q beyond the rail from the signal's band, by alternating projections."""
    parts = window.samples[:, :, : window.length]
    rail = np.abs(parts).max(axis=(1, 2), keepdims=True)
    at_rail = np.abs(parts) > _RAIL * rail
    shares = at_rail.mean(axis=(1, 2))
    at_rail[(shares < CLIPPED / 2) | (shares > _MOST_CLIPPED)] = False
    edge = ((1 + settings.rolloff) / 2 + settings.max_cfo) / settings.sps
    if not at_rail.any() or edge > 0.4:
        return window
    in_band, signs = scipy.fft.rfftfreq(window.length) <= edge, np.sign(parts)
    restored = parts
    for _ in range(_PROJECTIONS):
        smooth = scipy.fft.irfft(scipy.fft.rfft(restored) * in_band, window.length)
        restored = np.where(at_rail, signs * np.maximum(smooth * signs, rail), parts)
    samples = window.samples.copy()
    samples[:, :, : window.length] = restored
    return window._replace(samples=samples)
