"""pi/4-DQPSK and pi/2-BPSK against their twins, QPSK and BPSK.

Each is its twin with the carrier an eighth or a quarter of the symbol rate from the centre of its
spectrum. The symbols alone cannot tell them apart.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy import fft

from ..constellations import resolve_candidates
from ..dsp.lines import rotation
from ..settings import Settings
from .family import NOT_A_CANDIDATE, TWIN_ODDS, Assessment
from .linear.family import LinearFamily
from .observation import Observation

_PLAIN, _TURNED = "QPSK", "pi/4-DQPSK"
_TWINS = {_PLAIN: _TURNED, _TURNED: _PLAIN, "BPSK": "pi/2-BPSK", "pi/2-BPSK": "BPSK"}
_TURN = 1 / 8  # cycles per symbol
_LEAD = 4.5  # nats; the spectrum's centre then lies three deviations from QPSK's carrier
_MSK_SPILL = 0.18  # of a symbol into each neighbour, through a root-raised-cosine filter
_FILTERS = 0.035  # by which a radio's own filters change that
_OVERLAPPING = "MSK or pi/2-BPSK: noise or echoes hide which; use longer windows, or add sensors"


class TurnedTwin:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._turns = settings, settings.turns
        self._is_hidden = (
            settings.max_cfo > 0 and settings.sps >= 2 and _TURNED not in settings.candidates
        )
        self._families: dict[tuple[str, ...], LinearFamily] = {}

    def checked(self, window: Observation, linear: Assessment) -> Assessment:
        """`linear`, or its twin if likelier; with an objection if that is no candidate."""
        if self._is_hidden and self._is_suspected(window, linear):
            both, own = self._among(window, _PLAIN, _TURNED), linear.scores[linear.best]
            if not both.objection and both.scores[_TURNED] > _LEAD + max(both.scores[_PLAIN], own):
                return linear._replace(objection=NOT_A_CANDIDATE.format(_TURNED))
        if not (self._turns and linear.heard):
            return linear
        return _unless_overlapping(self._nearer_twin(linear))

    def _among(self, window: Observation, *names: str) -> Assessment:
        if names not in self._families:
            settings = dataclasses.replace(self._settings, candidates=resolve_candidates(names))
            self._families[names] = LinearFamily(settings)
        return self._families[names].assess(window, None)

    def _nearer_twin(self, linear: Assessment) -> Assessment:
        """Echoes hide the spectrum's centre. Then the carrier nearer to the tuning is likelier."""
        name, scores = linear.best, linear.scores
        twin = _TWINS.get(name, name)
        turn = self._turns.get(name) or self._turns.get(twin)
        if not (turn and twin in scores and linear.parameters.get("delay_spread")):
            return linear
        offsets = [sensor.cfo for sensor in linear.sensors.values()]
        middle = (min(offsets) + max(offsets)) / 2
        # As for offsets with a deviation of a third of the turn.
        odds = _LEAD * (1 - 2 * abs(middle) / turn)
        linear = linear._replace(scores=scores | {twin: scores[name] - odds})
        if odds >= 0:
            return linear
        # The twin is the same waveform. Only the carrier and the points' labels differ.
        shift = math.copysign(turn, middle)
        spin = shift + self._turns.get(name, 0.0) - self._turns.get(twin, 0.0)
        turned, first = rotation(spin * np.arange(len(linear.symbols))), self._settings.span / 2
        sensors = {
            index: sensor._replace(
                cfo=sensor.cfo - shift,
                phase=math.remainder(
                    sensor.phase + math.tau * shift * (first + sensor.delay), math.tau
                ),
            )
            for index, sensor in linear.sensors.items()
        }
        symbols, combined = linear.symbols * turned, linear.combined * turned
        return linear._replace(best=twin, sensors=sensors, symbols=symbols, combined=combined)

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


def _unless_overlapping(linear: Assessment) -> Assessment:
    """MSK is pi/2-BPSK whose symbols spill into their neighbours, at right angles to them."""
    if linear.best != "pi/2-BPSK" or linear.objection:
        return linear
    across = linear.combined.imag[1:-1]
    noise = float(across @ across) / len(across) + 1e-9
    expected = np.tanh(linear.combined.real / noise)
    neighbours = expected[2:] - expected[:-2]
    energy = float(neighbours @ neighbours) + 1e-9
    spill = float(neighbours @ across) / energy
    odds = _MSK_SPILL * (spill - _MSK_SPILL / 2) / (noise / energy + _FILTERS**2)
    return linear._replace(objection=_OVERLAPPING) if odds > -TWIN_ODDS else linear
