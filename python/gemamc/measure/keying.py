"""A message that is keyed between two levels: the envelope of OOK, or the frequency of 2FSK."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..dsp.lines import rotation
from ..dsp.spectrum import Floats

LEAST_EDGES = 8  # fewer are a carrier that starts or stops
_APART = 4.5  # deviations between the levels; Gaussian noise has 2.7, and a sinusoid 4.1
_SPREAD = 1.5  # the factor within which the widths of one kind of pulse lie
_ON_THE_GRID = 0.6  # coherence of the edges; with a jitter of a sixth of a symbol it is 0.58


def two_levels(values: Floats) -> tuple[float, float]:
    """The means of the low and the high `values` (Lloyd's algorithm)."""
    low, high = np.percentile(values, [0.5, 99.5]).tolist()
    for _ in range(5):
        is_high = values > (low + high) / 2
        if is_high.all() or not is_high.any():
            break
        low, high = float(values[~is_high].mean()), float(values[is_high].mean())
    return low, high


def crossings(values: Floats, level: float | Floats) -> tuple[Floats, Floats]:
    """The fractional indices at which `values` rise through `level`, and fall through it again."""
    excess = values - level
    before = np.flatnonzero(np.diff(excess > 0))
    times = before + excess[before] / (excess[before] - excess[before + 1])
    times = times[int(excess[0] > 0) :]
    return times[: len(times) - 1 : 2], times[1::2]


def usual_widths(widths: Floats) -> list[float]:
    """The medians of the clusters that hold a tenth of the `widths` or more, the shortest first."""
    rest, found = np.sort(widths), []
    while len(rest) >= (enough := max(2, math.ceil(len(widths) / 10))):
        tight = np.flatnonzero(rest[enough - 1 :] < _SPREAD * rest[: len(rest) - enough + 1])
        if not len(tight):
            break
        stop = np.searchsorted(rest, _SPREAD * rest[tight[0] + enough // 2])
        found.append(float(np.median(rest[tight[0] : stop])))
        rest = rest[stop:]
    return found


def keying_intervals(message: Floats) -> Iterator[float]:
    """The samples in the shortest pulse or gap, or in the period of a clock that is about as long.

    Noise adds edges that smoothing removes, so the true pulses are those that survive twice the
    smoothing. Pulses of a sample or two cannot, and are taken as they are.
    """
    finer, before, length = message, _clear_edges(message), 2
    is_clear = bool(before)
    while len(finer) > 4 * LEAST_EDGES:
        means = (finer[:-1:2] + finer[1::2]) / 2
        edges = _clear_edges(means)
        if edges and abs(before - edges) <= edges / 8:
            values, step = (finer, length // 2) if before == edges else (means, length)
            yield from (step * interval for interval in [_interval(values)] if interval)
            break
        finer, before, length = means, edges, 2 * length
    if length > 2 and is_clear:
        yield from filter(None, [_interval(message)])


def _interval(message: Floats) -> float | None:
    rises, falls = crossings(message, sum(two_levels(message)) / 2)
    pulses, gaps = usual_widths(falls - rises), usual_widths(rises[1:] - falls[:-1])
    if 2 * len(rises) < LEAST_EDGES or not (pulses and gaps):
        return None
    # A slow rise shortens the pulses by as much as it lengthens the gaps.
    short, long = sorted([pulses[0], gaps[0]])
    return _clocked(rises[:256], falls[:256], (short + long) / 2 if long < 1.8 * short else short)


def _clear_edges(values: Floats) -> int:
    """How many there are, if two levels stand apart. The median leaves out values on the edges."""
    low, high = two_levels(values)
    is_high = values > (low + high) / 2
    if (edges := np.count_nonzero(np.diff(is_high))) < LEAST_EDGES:
        return 0
    scatter = sum(np.median(np.abs(v - np.median(v))) for v in (values[is_high], values[~is_high]))
    return edges if high - low > _APART * scatter / (2 * 0.6745) else 0


def _clocked(rises: Floats, falls: Floats, rough: float) -> float:
    """The period near `rough` on whose grid the edges lie; or else `rough`."""
    count = min(4096, math.ceil(4 * (falls[-1] - rises[0]) / rough))
    rates = np.linspace(0.7, 1.3, count) / rough
    sums = sum(np.abs(rotation(np.outer(rates, edges)).mean(axis=1)) for edges in (rises, falls))
    return float(1 / rates[np.argmax(sums)]) if np.max(sums) > 2 * _ON_THE_GRID else rough
