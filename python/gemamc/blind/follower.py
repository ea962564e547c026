"""Keeps a drifting signal at 0 Hz, a window at a time."""

from __future__ import annotations

import dataclasses
import math
from typing import Protocol

import numpy as np

from .. import checks
from ..decision import Decision
from . import slopes
from .spectrum import Samples

_TOLERATED = 0.025  # cycles a symbol; the classifier finds so small an offset better by itself
_SPIKE = 10.0  # times the power of the bins around it
_MOST_SENSORS = 8


class _Classifies(Protocol):
    def classify(self, samples: Samples) -> Decision: ...


class CenterFollower:
    """Classifies successive windows, each shifted by the offset that the signal has drifted to.

    A window gets one shift, as a step inside it would smear the constellation. A window of
    noise leaves the shift as it was.

    Args:
        sps: The windows' samples a symbol.
        rolloff: The pulse's roll-off.
        dc: Where tuning moved the receiver's 0 Hz, in cycles a symbol. A spike there is removed.

    Attributes:
        shift: The present offset, in cycles a symbol.
    """

    def __init__(self, sps: float, rolloff: float, dc: float = 0.0) -> None:
        self._sps = checks.real("sps", sps, 2, math.inf)
        self._rolloff = checks.real("rolloff", rolloff, 0, 1)
        self._dc = checks.real("dc", dc, -1e12, 1e12)
        self.shift = 0.0

    def classify(self, classifier: _Classifies, window: Samples) -> Decision:
        """`classifier`'s decision, with each `cfo` counted from 0 Hz of `window` as given."""
        with np.errstate(all="ignore"):
            self._follow(window)
            if (self._dc or self.shift) and abs(self._dc) < self._sps / 2:
                window = _without_spike(window, self._dc / self._sps)
            decision = classifier.classify(self._shifted(window))
        return with_cfo_added(decision, self.shift)

    def _shifted(self, window: Samples) -> Samples:
        if not self.shift:
            return window
        return np.asarray(window * _tone(-self.shift / self._sps, window.shape[1]), np.complex64)

    def _follow(self, window: Samples) -> None:
        peaks = slope_peaks(window, self._sps, self._rolloff, self.shift)
        if not peaks:
            return
        error = slopes.middle(peaks)
        scatter = 0.3 * self._rolloff / math.sqrt(max(top.score for top in peaks))
        if abs(error) > _TOLERATED + 2.5 * scatter:
            limit = self._sps / 2
            self.shift = min(limit, max(-limit, self.shift + error))


def with_cfo_added(decision: Decision, shift: float) -> Decision:
    """The decision on a window as it was before `shift` cycles a symbol were taken out."""
    if not shift:
        return decision
    sensors = tuple(
        sensor._replace(cfo=sensor.cfo + shift) if sensor.used else sensor
        for sensor in decision.sensors
    )
    return dataclasses.replace(decision, sensors=sensors)


def slope_peaks(window: Samples, sps: float, rolloff: float, shift: float = 0) -> list[slopes.Peak]:
    """For each sensor in which a signal's slopes show, where they do, counted from `shift`."""
    # A small roll-off has little slope, and needs more symbols to show it.
    length = round(slopes.PIECE_SYMBOLS * max(1, min(4, 0.2 / max(rolloff, 0.01))) * sps)
    first = max(0, (window.shape[1] - length) // 2)
    piece = window[:, first : first + length]
    scales = np.abs(piece).max(axis=1)
    alive = np.flatnonzero(np.isfinite(scales) & (scales > 1e-30))
    alive = alive[:: max(1, math.ceil(len(alive) / _MOST_SENSORS))]
    if not len(alive):
        return []
    piece = piece[alive] / scales[alive, None]
    piece = (piece - piece.mean(axis=1, keepdims=True)) * _tone(-shift / sps, piece.shape[1])
    scores = slopes.slope_scores(piece, sps, (rolloff,))[:, 0]
    return [top for top in map(slopes.peak, scores) if top.score > slopes.SIGNIFICANT]


def _tone(frequency: float, length: int) -> Samples:
    return np.exp(2j * np.pi * frequency * np.arange(length)).astype(np.complex64)


def _without_spike(window: Samples, frequency: float) -> Samples:
    """Subtract a carrier at `frequency` from the rows where it stands out."""
    length = window.shape[1]
    tone = _tone(frequency, length)
    spectra = np.fft.fft(window * np.conj(tone)) / length
    around = np.abs(spectra[:, np.r_[-12:-1, 2:13] % length]) ** 2
    spiked = np.abs(spectra[:, 0]) ** 2 > _SPIKE * around.mean(axis=1)
    return np.asarray(window - np.where(spiked, spectra[:, 0], 0)[:, None] * tone, np.complex64)
