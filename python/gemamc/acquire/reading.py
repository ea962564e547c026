"""Reads one signal: each family suggests rates and centres, and is fitted there.

The fit that gains the most over Gaussian noise gives the signal's parameters.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from .. import blas
from ..detect.spectrogram import Range
from ..dsp.spectrum import Samples, cut_band
from ..measure import Given, Signal
from ..models.family import Family
from ..models.registry import LINEAR, families_for
from .trials import LEAST_SYMBOLS, Reading, Trials

__all__ = ["SLICE", "Reading", "read"]

SLICE = 0.3  # of the evidence for a whole signal; a name with less fits only a slice of it
_OVERSAMPLING = 5  # bandwidths in a channel; close tones are keyed twice as fast as they are wide
_LEAST_CHANNEL = 1 << 14  # samples
_MOST_TRIALS = 4  # for one family
_NOTABLE_LINE = 0.05  # of the signal's power
_AS_GOOD = 0.85  # of another reading's evidence
_ON_TUNE = 0.025  # symbol rates; a centre as near as this to the expected one is that one
_ON_THE_GRID = 0.75  # coherence of the changes; 20 random ones reach it about once in 100 trials


@blas.one_thread
def read(rows: Samples, band: Range, given: Given, means: Samples | None = None) -> Reading:
    """The signal in `band` of `rows`, (sensors, n). They have lost their `means` and any mirror."""
    width = max(band.width, 0.5 / (given.sps or math.inf), 16 / rows.shape[1])
    found = _read_channel(rows, band.middle, width, given, is_at_dc=False)
    is_on_tune = abs(found.signal.symbol_rates_to(given.center or 0.0)) < _ON_TUNE
    if is_on_tune and not found.family.has_carrier:
        found = found._replace(signal=found.signal._replace(center=given.center or 0.0))
    if means is None or not band.widened(width / 2).holds(0):
        return found
    # A constant is the receiver's DC offset, unless the signal's own carrier lies there.
    if abs(means[0]) ** 2 < 3 * _NOTABLE_LINE * np.mean(np.abs(rows[0]) ** 2) * min(1, 5 * width):
        return found
    other = _read_channel(rows + means[:, None], 0.0, width, given, is_at_dc=True)
    return other if other.carries_a_message and other.evidence > found.evidence else found


def _read_channel(
    rows: Samples, center: float, width: float, given: Given, is_at_dc: bool
) -> Reading:
    count = rows.shape[1]
    rate = max(_OVERSAMPLING * width, 4 / (given.sps or math.inf), _LEAST_CHANNEL / count)
    cut, center, rate = cut_band(fft.fft(rows, fft.next_fast_len(count)), center, rate)
    channel = fft.ifft(cut, overwrite_x=True)[:, : int(count * rate)]
    trials = Trials(channel, width / rate, given.decimated(center, 1 / rate), is_at_dc)
    families = [f for f in families_for(given.candidates) if f.has_carrier or not is_at_dc]
    found = _likeliest(trials, _all_readings(trials, families, with_constellations=not is_at_dc))
    signal = trials.relocated(found.signal).undecimated(center, 1 / rate)
    signal = signal._replace(sps=given.sps or signal.sps)
    return found._replace(signal=signal, evidence=found.evidence * rate)


def _all_readings(
    trials: Trials, families: list[Family], with_constellations: bool
) -> list[Reading]:
    measured = trials.measured
    found = list(_readings(trials, LINEAR, LINEAR.suggest(measured) if with_constellations else ()))
    if any(_is_whole(trials, one) for one in found):
        return found
    suggestions = {family: family.suggest(measured) for family in families}
    firsts = {family: list(itertools.islice(each, 1)) for family, each in suggestions.items()}
    trials.length = max(map(trials.wanted, itertools.chain(*firsts.values())), default=0.0)
    for family, first in firsts.items():
        found += _readings(trials, family, itertools.chain(first, suggestions[family]))
    # A short trial saw only the busiest moment, which says little of the longest trial's time.
    longest = max((one.length for one in found), default=1)
    return [one._replace(evidence=one.evidence * min(1, 4 * one.length / longest)) for one in found]


def _readings(trials: Trials, family: Family, suggestions: Iterable[Signal]) -> Iterator[Reading]:
    """At each distinct suggestion, until one convinces."""
    tried: list[Signal] = []
    for signal in suggestions:
        if any(abs(signal.sps / old.sps - 1) < 0.01 for old in tried if old[2] == signal.rolloff):
            continue
        tried.append(signal)
        if reading := trials.fit(family, signal):
            yield reading
        is_settled = reading and reading.is_convincing and family is not LINEAR
        if is_settled or len(tried) == _MOST_TRIALS:
            return


def _is_whole(trials: Trials, one: Reading) -> bool:
    """Whether a constellation explains all of the signal, so that no other fit could do better."""
    if not one.signal.modulation or one.family is not LINEAR or one.is_equalised:
        return False
    carrier, width = trials.measured.carrier, trials.measured.width
    is_wide = one.signal.width / one.signal.sps > 0.7 * width
    return is_wide and not (carrier and carrier.height > _NOTABLE_LINE)


def _likeliest(trials: Trials, found: list[Reading]) -> Reading:
    """The reading with a name, unless that fits only a slice; or else one without."""
    most = max((one.evidence for one in found if not one.alternates), default=0.0)
    # A cyclic prefix is evidence apart from the envelope's, which a clipping receiver steadies.
    whole = (one for one in found if one.evidence >= SLICE * most or one.has_prefix)
    named = [one for one in whole if one.signal.modulation]
    if not named:
        return Reading(trials.measured.pulse_shaped or trials.measured.unclocked(), most)
    best = max(named, key=lambda one: (one.carries_a_message, not one.alternates, one.evidence))
    alike = [one for one in found if one.carries_a_message and one.family is best.family]
    best = max(alike, key=_plausibility, default=best)
    # At a multiple of the rate, more tones or plain keying can trace a pulse, and gain a little.
    close = (one for one in named if one.is_digital and one.evidence > _AS_GOOD * best.evidence)
    best = next((one for one in close if _is_multiple(best, one)), best)
    if trials.given.sps or best.family is LINEAR or (length := _true_length(best)) == 1:
        return best
    slower = best.signal._replace(sps=best.signal.sps * length, modulation=None)
    refitted = trials.fit(best.family, slower)
    return refitted._replace(evidence=best.evidence) if refitted and refitted.is_digital else best


def _is_multiple(fast: Reading, slow: Reading) -> bool:
    """Of the symbol rate. Families that are equivalent at half the rate are left to `relocate`."""
    return fast.signal.sps * (1.9 if fast.family is slow.family else 2.5) < slow.signal.sps


def _plausibility(one: Reading) -> tuple[bool, bool, float]:
    return not one.is_oversampled, one.has_prefix, one.evidence


def _true_length(reading: Reading) -> float:
    """How many of its symbols make one of the signal's own, if they change on a slower clock."""
    changes, runs = np.diff(reading.symbols) != 0, reading.runs
    if len(runs) < LEAST_SYMBOLS:
        return 1.0
    size = fft.next_fast_len(16 * len(changes))
    first = int(size / (1.25 * np.percentile(runs, 20)))
    lines = np.abs(fft.rfft(changes, size))[first:] / len(runs)
    if not (clear := np.flatnonzero(lines > _ON_THE_GRID)).size:
        return 1.0
    return size / (first + int(clear[0]) + int(lines[clear[0] : clear[0] + 16].argmax()))
