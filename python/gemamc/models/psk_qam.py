"""PSK and QAM among the families: their descriptor, and their evidence on the common scale.

pi/4-DQPSK and pi/2-BPSK are QPSK and BPSK with the carrier an eighth or a quarter of the symbol
rate from the centre of the spectrum. The symbols alone cannot tell them apart.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..constellations import points_of
from ..dsp.lines import rotation
from ..dsp.spectrum import wrapped
from ..kernels.jit import Array
from ..measure import Given, Measurements, Signal
from ..settings import Settings
from ..sync.fusion import Fusion
from .baseband import FusedSignal, Timing
from .binary.bits import WIDTH
from .binary.pulses import CUT, FLAT, middle, pulse_odds
from .binary.response import measure_response
from .evidence import innovation, match, power_of
from .family import DECISIVE, NOT_A_CANDIDATE, Assessment, Explanation, Family
from .linear.family import LinearFamily
from .observation import Observation, observe
from .stagger import shaped

_PLAIN, _ROTATED = _QUATERNARY = "QPSK", "pi/4-DQPSK"
_EQUIVALENTS = {_PLAIN: _ROTATED, _ROTATED: _PLAIN, "BPSK": "pi/2-BPSK", "pi/2-BPSK": "BPSK"}
_TURN = 1 / 8  # cycles per symbol
_LEAD = 4.5  # nats; the spectrum's centre then lies three deviations from QPSK's carrier
_ON_TUNE = 0.025  # symbol rates
_CROWDED_ROLLOFFS = (0.2, 0.4, 0.8)
_MILD_SPREAD = 0.25  # symbols; a radio's own filters give less
_GUESSED_DB = 3.0  # below it, too many symbols are wrong to make a waveform
_CLEAR_DB = 10.0  # from which no other constellation passes for QPSK


class Linear(Family):
    """Every constellation. `Constellations` fits them, as GEM needs each sensor's own samples."""

    synonyms = {
        "2PSK": "BPSK", "2PAM": "BPSK", "4PSK": "QPSK", "4QAM": "QPSK",
        "pi/4-QPSK": _ROTATED, "pi/2-DBPSK": "pi/2-BPSK",
    }  # fmt: skip
    tracker = "linear"

    def suggest(self, measured: Measurements) -> Iterator[Signal]:
        if measured.pulse_shaped:
            yield measured.pulse_shaped
        elif measured.cut_off:  # what is left of the band does not show its centre
            yield measured.cut_off._replace(equivalents=_QUATERNARY)
        if rate := not (measured.pulse_shaped or measured.sps) and measured.aliased_clock:
            rolloffs = _CROWDED_ROLLOFFS if measured.rolloff is None else [measured.rolloff]
            yield from (Signal(1 / rate, 0.0, rolloff) for rolloff in rolloffs)

    def relocate(self, rows: Array, signal: Signal, given: Given) -> Signal:
        """The centre of QPSK or pi/4-DQPSK, by the pulse behind the channel's response.

        A band whose edge a filter has cut shows no centre, and only the user can tell it.
        """
        if signal.modulation not in (None, *_QUATERNARY):
            return signal
        settings = Settings.usual(signal.sps, points_of(_QUATERNARY), signal.rolloff)
        fit = Constellations(settings).assess(observe(rows, settings), None)
        if fit.objection or not fit.heard or not (signal.modulation or fit.snr_db > _CLEAR_DB):
            return signal
        row, sensor = max(fit.sensors.items(), key=lambda entry: entry[1].snr_db)
        carrier = sensor.cfo + settings.turns.get(fit.best, 0.0)
        times = Timing(sensor.delay, fit.parameters.get("clock_error", 0.0))
        band = FusedSignal(rows[row], settings).band(WIDTH / 2)
        samples = band.at(times.grid(len(fit.symbols), WIDTH), carrier)
        response = measure_response(samples, fit.symbols, [])
        eighths = range((near := round(8 * middle(response))) - 2, near + 3)
        fits = {k: pulse_odds(response, _PLAIN, k / 8) for k in eighths}
        if max(fits.values())[1] < FLAT and not signal.equivalents:  # its edges have placed it
            return signal
        whole = {k: odds for k, (odds, _) in fits.items()}
        cut = {k: pulse_odds(response, CUT, k / 8)[0] for k in eighths}
        best = max(eighths, key=lambda k: max(whole[k], cut[k] - DECISIVE))
        if max(whole[best], cut[best]) < 0:
            return signal
        # A filter may have made this band out of a wider one about the other's carrier.
        other = max(max(whole[k], cut[k]) for k in eighths if (k - best) % 2)
        is_open = whole[best] < max(other + DECISIVE + 2, cut[best] - DECISIVE)
        told = 8 * (signal.symbol_rates_to(given.expected) - carrier)
        is_on_tune = given.center is not None or abs(told - round(told)) < 8 * _ON_TUNE
        if is_open and is_on_tune and abs(told - best) < 1.5:
            best, is_open = round(told), False
        offsets = [one.cfo - sensor.cfo for one in fit.sensors.values()]
        shift = carrier + best / 8 + (min(offsets) + max(offsets)) / 2
        # Band edges that lie elsewhere must not lead the receiver back.
        is_placed = abs(shift) < _ON_TUNE and not is_open
        return signal._replace(
            center=wrapped(signal.center + shift / signal.sps),
            bandwidth=None if is_placed else signal.width / signal.sps,
            modulation=_QUATERNARY[best % 2],
            equivalents=_QUATERNARY * is_open,
        )


class Constellations(LinearFamily):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._settings, self._turns = settings, settings.turns
        self._is_left_out = (
            settings.max_cfo > 0 and settings.sps >= 2 and _ROTATED not in settings.candidates
        )
        self._families: dict[tuple[str, ...], LinearFamily] = {}

    def flat_lead(self, linear: Assessment) -> float:
        """The evidence that no other family's signal could have lent the best constellation.

        An equaliser can make convincing points out of anything, and two points are all that the
        symbols of several families have.
        """
        spread = linear.parameters.get("delay_spread", 0.0)
        if spread > _MILD_SPREAD or len(self._settings.candidates[linear.best]) == 2:
            return -math.inf
        return 0.0 if spread else linear.scores[linear.best]

    def explanation(
        self, window: Observation, linear: Assessment, fusion: Fusion, signal: FusedSignal
    ) -> Explanation:
        """`linear`, on the scale of the other families.

        Its own scores are over white Gaussian symbols, so they are charged for any colour that the
        symbols have. Where those are right, their waveform through a short filter scores more.
        """
        soft, count, own = linear.combined, window.num_symbols, linear.scores[linear.best]
        colour = count * math.log((power_of(soft) + 1e-9) / innovation(soft, 1e-9)) - 8
        evidence = own - max(colour, 0.0)
        heard = [linear.sensors.get(sensor) for sensor in window.sensors[fusion.members].tolist()]
        member = next((member for member, sensor in enumerate(heard) if sensor), 0)
        # Symbols that only repeat trace a few tones, and gain only what the null's order leaves.
        is_data = linear.snr_db > _GUESSED_DB and not (linear.objection and colour > count / 2)
        if (sensor := heard[member]) and signal.sps >= 2 and is_data:
            clock = linear.parameters.get("clock_error", 0.0)
            times = Timing(sensor.delay - fusion.delays[member], clock).grid(count, WIDTH)
            samples = signal.band(WIDTH / 2).at(times, sensor.cfo - fusion.cfos[member])
            sent = linear.symbols * rotation(self._turns.get(linear.best, 0.0) * np.arange(count))
            pulses = (self._settings.rolloff, None)
            best = max(match(samples, shaped(sent, WIDTH, WIDTH, p)).filtered for p in pulses)
            size = len(self._settings.candidates[linear.best])
            evidence = max(evidence, best - count * math.log(size))
        scores = {name: score - own + evidence for name, score in linear.scores.items()}
        snr = 10 ** (linear.snr_db / 10)
        return Explanation(scores, snr, soft, linear.symbols, linear.parameters, linear.objection)

    def against_equivalent(
        self, window: Observation, linear: Assessment, is_placed: bool = False
    ) -> Assessment:
        """`linear`, or the same points with a rotation if that is likelier.

        Multipath or a filter hides the spectrum's centre. Then, and if acquisition `is_placed` the
        carrier by other means, the carrier nearer to the tuning is likelier.
        """
        is_hidden = is_placed or linear.parameters.get("delay_spread")
        if self._is_left_out and not is_placed and self._is_suspected(window, linear):
            both, own = self._among(window, _PLAIN, _ROTATED), linear.scores[linear.best]
            if not both.objection and both.scores[_ROTATED] > _LEAD + max(both.scores[_PLAIN], own):
                return linear._replace(objection=NOT_A_CANDIDATE.format(_ROTATED))
        return self._nearer_equivalent(linear) if is_hidden and linear.heard else linear

    def _among(self, window: Observation, *names: str) -> Assessment:
        if names not in self._families:
            settings = dataclasses.replace(self._settings, candidates=points_of(names))
            self._families[names] = LinearFamily(settings)
        return self._families[names].assess(window, None)

    def _nearer_equivalent(self, linear: Assessment) -> Assessment:
        name, scores = linear.best, linear.scores
        other = _EQUIVALENTS.get(name, name)
        turn = self._turns.get(name) or self._turns.get(other)
        if not (turn and other in scores):
            return linear
        offsets = [sensor.cfo for sensor in linear.sensors.values()]
        steps = round((center := (min(offsets) + max(offsets)) / 2) / turn)
        shift, (nearer, other) = steps * turn, (name, other)[:: 1 - 2 * (steps % 2)]
        # As for offsets with a deviation of a third of the rotation.
        odds = _LEAD * (1 - 2 * abs(center - shift) / turn)
        linear = linear._replace(scores=scores | {nearer: scores[name], other: scores[name] - odds})
        # It is the same waveform. Only the carrier and the points' labels differ.
        spin = shift + self._turns.get(name, 0.0) - self._turns.get(nearer, 0.0)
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
        return linear._replace(best=nearer, sensors=sensors, symbols=symbols, combined=combined)

    def _is_suspected(self, window: Observation, linear: Assessment) -> bool:
        """A quick test: for a line in the fourth power, or else for the spectrum's centre."""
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
