"""pi/4-DQPSK as a rival of PSK, where it is not a candidate itself.

It is QPSK whose carrier lies an eighth of the symbol rate from the centre of its spectrum.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property

import numpy as np
from scipy import fft

from ..constellations import resolve_candidates
from ..settings import Settings
from .family import NOT_A_CANDIDATE, Assessment
from .linear.family import LinearFamily
from .observation import Observation

_PLAIN, _TURNED = "QPSK", "pi/4-DQPSK"
_TURN = 1 / 8  # cycles per symbol
_LEAD = 4.5  # nats; the spectrum's centre then lies three deviations from QPSK's carrier


class TurnedTwin:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._is_needed = (
            settings.max_cfo > 0 and settings.sps >= 2 and _TURNED not in settings.candidates
        )

    @cached_property
    def _pair(self) -> LinearFamily:
        pair = resolve_candidates([_PLAIN, _TURNED])
        return LinearFamily(dataclasses.replace(self._settings, candidates=pair))

    def checked(self, window: Observation, linear: Assessment) -> Assessment:
        """`linear`, with an objection if it takes pi/4-DQPSK for plain PSK."""
        if not (self._is_needed and self._is_suspected(window, linear)):
            return linear
        both, own = self._pair.assess(window, None), linear.scores[linear.best]
        if both.objection or both.scores[_TURNED] < _LEAD + max(both.scores[_PLAIN], own):
            return linear
        return linear._replace(objection=NOT_A_CANDIDATE.format(_TURNED))

    def _is_suspected(self, window: Observation, linear: Assessment) -> bool:
        """A quick look: for a line in the fourth power, or else for the spectrum's centre."""
        if linear.best in ("8PSK", "16PSK"):
            squares = linear.combined * linear.combined
            lines = np.abs(fft.fft(squares * squares)) ** 2
            return bool(lines.max() > (math.log(len(lines)) + _LEAD) * lines.mean())
        if linear.best != _PLAIN or not linear.sensors:
            return False
        sps, (index, sensor) = self._settings.sps, next(iter(linear.sensors.items()))
        if abs(sensor.cfo) < _TURN - self._settings.max_cfo - 0.01:
            return False
        lag, row = round(sps / 2), window.samples[window.sensors.tolist().index(index)]
        (ii, iq), (qi, qq) = (row[:, lag:] @ row[:, :-lag].T).tolist()
        centre = math.atan2(qi - iq, ii + qq) / math.tau * sps / lag
        return abs(centre - sensor.cfo) > _TURN / 2
