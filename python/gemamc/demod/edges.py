"""Where a signal ends, from what each symbol tells of it. Read backwards, where it begins.

Both tests are Page's cumulative sums. A true model falls h nats behind with probability e^-h.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..dsp.lines import moving_mean
from ..kernels.jit import Array, kernel

SILENCE = 36.0  # nats against the signal that end a burst: chance gives them once in 4e15 symbols
SURE = 7.0  # the most nats that one symbol tells of a signal's presence, either way
_LONGEST_FADE = 2048  # symbols
_FADED = 0.35  # Es/N0, at which even BPSK errs in one symbol of five
_MISFIT = 30.0  # nats
_BEST_FIT = 1.2  # nats, so that a signal with half of its symbols off the points loses ground
_RECOVERY = 384  # symbols within which a misfit must pass
_DOUBT = 5.0  # nats; a symbol at the edge is kept unless the odds are 150 to 1 against it
_LEAST_HELD, _MOST_HELD = 128, 512  # symbols at the end of a block, which the next one decides


class Duration(NamedTuple):
    symbols: int
    """That belong to the signal."""
    is_over: bool
    """Whether it ends there. Otherwise the rest are not yet known."""


def extent(present: Array, fitting: Array, snr: Array, is_last: bool) -> Duration:
    """How far the signal lasts. `is_last` says that there will be no more symbols.

    Args:
        present: Each symbol's nats for the signal against silence.
        fitting: The same against noise as loud as the signal.
        snr: The Es/N0 that is being tracked, per symbol.
    """
    count = len(present)
    end, alarm = _fall(present, SILENCE)
    is_last |= alarm < count
    stop = end if is_last else count
    sure, is_over = _while_fitting(np.minimum(fitting, _BEST_FIT), stop, is_last)
    faded = _while_strong(snr[:stop])
    if faded.is_over or is_last:
        return Duration(min(faded.symbols, sure if is_over else end), True)
    if is_over:
        return Duration(sure, True)
    held = min(max(min(end, sure), count - _MOST_HELD), count - _LEAST_HELD)
    return Duration(max(0, min(held, faded.symbols - 1)), False)


@kernel
def _fall(nats: Array, depth: float) -> tuple[int, int]:
    """The symbols before the sum first falls by `depth` from a peak, and before it has done so.

    If it never does, they are those before its last fall, and all.
    """
    fall, end = 0.0, 0
    for place in range(len(nats)):
        fall = max(0.0, fall - nats[place])
        if fall > depth:
            return end, place
        if fall < _DOUBT:
            end = place + 1
    return end, len(nats)


def _while_fitting(nats: Array, stop: int, is_last: bool) -> Duration:
    first = 0
    while True:
        end, alarm = (first + place for place in _fall(nats[first:stop], _MISFIT))
        if alarm == stop:
            return Duration(end, False)
        _, first = _fall(-nats[alarm : alarm + _RECOVERY], _MISFIT)
        first += alarm
        if first == min(len(nats), alarm + _RECOVERY):
            return Duration(end, is_last or first == alarm + _RECOVERY)
        if first >= stop:
            return Duration(stop, False)


def _while_strong(snr: Array) -> Duration:
    if not len(snr) or snr.min() > _FADED:
        return Duration(len(snr), False)
    strong = np.append(0, 1 + np.flatnonzero(moving_mean(np.minimum(snr, 1), 129) > _FADED))
    is_long = np.diff(strong, append=len(snr)) > _LONGEST_FADE
    return Duration(int(strong[is_long.argmax() if is_long.any() else -1]), bool(is_long.any()))
