"""Reads a file again when its verdict is close."""

from __future__ import annotations

import itertools
import math

from ..decision import NONE, UNKNOWN
from ..models.linear.overlap import LEAST_POINTS
from ..report.summary import Summary
from ..stream.verdict import Verdict
from ._playback import Playback

_SETTLED, _RULED_OUT = 0.995, 1e-4  # probabilities
_LONG_WINDOW, _MOST_LONG_WINDOWS = 16_384, 4  # symbols; and how many are read
_LONG_INPUT = 1 << 22  # samples in one, all sensors together
_MOST_LOSS_DB = 1.5
_DECLINED, _BLURRED_DB = 0.2, 12.0  # of the windows, at an Es/N0 where two signals can pass for one


def settled_verdict(playback: Playback, summary: Summary) -> Verdict:
    """The verdict, from long windows if the usual ones leave it close between constellations.

    Each window fits its own gain, noise and carrier, which hides the little that tells 64QAM
    from 256QAM, or either from two signals. Long windows count only if they lose no SNR to drift
    or fading.
    """
    first = summary.evidence.verdict()
    span, signal, options = playback.span, playback.signal, playback.options
    if first.modulation in (NONE, UNKNOWN):
        return first
    snr_db = summary.snr_db(first.modulation) or 0.0
    is_dense = len(options.classifier.settings.candidates[first.modulation]) >= LEAST_POINTS
    is_often_declined = summary.counts[UNKNOWN] > _DECLINED * summary.windows
    is_doubted = is_dense and is_often_declined and snr_db < _BLURRED_DB
    if first.probability > _SETTLED and not is_doubted:
        return first
    if not (signal and span.stop and span.recording.seekable) or signal.bandwidth is not None:
        return first
    heard = (summary.windows - summary.counts[NONE]) * options.num_symbols
    if heard < 2 * options.num_symbols:  # one short burst would drown in a long window
        return first
    most = min(_LONG_WINDOW, _LONG_INPUT / signal.sps / options.num_sensors)
    total = (span.stop - span.first) / signal.sps
    count = int(total / math.ceil(total / most)) - 2 * options.classifier.settings.span
    if count < 2 * options.num_symbols:
        return first
    longer, second = options.with_long_windows(count, signal), Summary(options.num_sensors)
    for result in itertools.islice(playback.again(longer), _MOST_LONG_WINDOWS):
        second.add(result.message)
    verdict = second.evidence.verdict()
    if is_doubted and verdict.modulation == UNKNOWN:
        return verdict
    if first.probabilities.get(verdict.modulation, 0) < _RULED_OUT or len(verdict.parts) > 1:
        return first
    loss = snr_db - (second.snr_db(verdict.modulation) or 0)
    return first if loss > _MOST_LOSS_DB else verdict
