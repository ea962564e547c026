"""Settles between readings whose symbols are the same, and whose pulses alone differ.

OQPSK is also pi/2-BPSK or MSK at twice its rate, and each of those is BPSK a quarter of the bit
rate off. pi/4-DQPSK is QPSK an eighth of its rate off. A trial sees one rate and one centre, so
all of them are compared here.
"""

from __future__ import annotations

from ..classifier import Classifier
from ..models.baseband import FusedSignal, Timing
from ..models.binary.bits import WIDTH, read_bits
from ..models.binary.pulses import CUT, FLAT, lead, likely_pulses, middle, pulse_odds
from ..models.binary.response import REACH, measure_response
from ..models.family import TWIN_ODDS
from ..sync.fusion import fuse
from .spectrum import Samples, wrapped
from .trial import Location, Trials

QUATERNARY = ("QPSK", "pi/4-DQPSK")
_BINARY = ("BPSK", "pi/2-BPSK", "MSK", "GMSK", "OQPSK")
_SYMBOLS = 2048  # that are read
_SAME_PLACE = 0.1  # bit rates
_ON_TUNE = 0.025  # symbol rates; a centre as near as this to the expected one is that one
_CLEAR_DB = 10.0  # from which no other constellation passes for QPSK
_CUT_ODDS = TWIN_ODDS + 2  # nats; real filters lie between those that are tried


def by_pulse(trials: Trials, found: Location, burst: slice) -> Location:
    """`found` with the name, rate and centre of its likeliest pulse, if it has twins."""
    # A trial may be too short for the equaliser that a cut band needs.
    is_quaternary = found.modulation in QUATERNARY or (found.has_slopes and not found.modulation)
    if not (found.has_clock and (is_quaternary or found.modulation in _BINARY)):
        return found
    rate = found.rate * (1 + (found.modulation == "OQPSK"))
    spare = max(0, round((burst.stop - burst.start - _SYMBOLS / rate) / 2))
    part = slice(burst.start + spare, burst.stop - spare)
    rows, center, sampled = trials.cut(part, found.center, WIDTH * rate)
    if sampled < 2 * rate or rows.shape[1] * rate / sampled < 10 * REACH:
        return found
    classifier = Classifier(sampled / rate, QUATERNARY, found.rolloff, 8)
    settle = _quaternary if is_quaternary else _binary
    settled = settle(trials, found._replace(center=center, rate=rate), rows, classifier) or found
    for kept in (trials.center or 0.0, found.center) * (settled is not found):
        if abs(wrapped(settled.center - kept)) < _ON_TUNE * found.rate:
            return settled._replace(center=kept)
    return settled


def _binary(
    trials: Trials, found: Location, rows: Samples, classifier: Classifier
) -> Location | None:
    """`found` has the bit rate."""
    settings, name = classifier.settings, found.modulation or ""
    bits = read_bits(FusedSignal(fuse(rows, None, settings).samples, settings), 1)
    names = [one for one in _BINARY if not trials.rate or (one == "OQPSK") == (name == "OQPSK")]
    if not (bits and (pulses := likely_pulses(bits, dict.fromkeys(names, 0.0)))):
        return None
    best, (rival, odds) = pulses[0], lead(pulses)
    rate, center = found.rate / (1 + (best.name == "OQPSK")), found.center
    twins = (best.name, rival) * (odds < TWIN_ODDS and "OQPSK" in (best.name, rival))
    if best.name.lstrip("G") != name.lstrip("G") or abs(best.centre) > _SAME_PLACE:
        center = wrapped(center + best.centre * found.rate)
        found = found._replace(bandwidth=1.5 * rate, modulation=best.name, has_slopes=False)
    return found._replace(center=center, rate=rate, twins=twins)


def _quaternary(
    trials: Trials, found: Location, rows: Samples, classifier: Classifier
) -> Location | None:
    """A band whose edge a filter has cut shows no centre, and only the user can tell it."""
    decision = classifier.classify(rows)
    if not decision.is_named or not (found.modulation or decision.snr_db > _CLEAR_DB):
        return None
    row, sensor = max(enumerate(decision.sensors), key=lambda entry: entry[1].snr_db)
    carrier = sensor.cfo + classifier.settings.turns.get(decision.modulation, 0.0)
    timing = Timing(sensor.delay, decision.parameters.get("clock_error", 0.0))
    band = FusedSignal(rows[row], classifier.settings).band(WIDTH / 2)
    samples = band.at(timing.grid(len(decision.symbols), WIDTH), carrier)
    response = measure_response(samples, decision.symbols, [])
    near = middle(response)
    eighths = range(round(8 * near) - 2, round(8 * near) + 3)
    fits = {k: pulse_odds(response, "QPSK", k / 8) for k in eighths}
    if max(fits.values())[1] < FLAT and not found.twins:  # the slopes have shown the centre
        return None
    whole = {k: odds for k, (odds, _) in fits.items()}
    cut = {k: pulse_odds(response, CUT, k / 8)[0] for k in eighths}
    best = max(eighths, key=lambda k: max(whole[k], cut[k] - TWIN_ODDS))
    if max(whole[best], cut[best]) < 0:
        return None
    # A filter may have made this band out of a wider one about the twin's carrier.
    rival = max(max(whole[k], cut[k]) for k in eighths if (k - best) % 2)
    is_open = whole[best] < max(rival + _CUT_ODDS, cut[best] - TWIN_ODDS)
    told = 8 * (wrapped((trials.center or 0.0) - found.center) / found.rate - carrier)
    is_on_tune = trials.center is not None or abs(told - round(told)) < 8 * _ON_TUNE
    if is_open and is_on_tune and abs(told - best) < 1.5:
        best, is_open = round(told), False
    offsets = [one.cfo - sensor.cfo for one in decision.sensors if one.used]
    shift = carrier + best / 8 + (min(offsets) + max(offsets)) / 2
    center = wrapped(found.center + shift * found.rate)
    # Slopes that lie elsewhere must not lead the receiver back.
    has_slopes = abs(shift) < _ON_TUNE and not is_open
    found = found._replace(center=center, modulation=QUATERNARY[best % 2], has_slopes=has_slopes)
    return found._replace(twins=QUATERNARY * is_open)
