"""What the boxes of a stretch are to each other: parts, images, or neighbours."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from .artefacts import is_distortion
from .box import Box
from .floor import Floor
from .spectrogram import SIZES, Range, Spectrogram

_SLACK = 20.0  # over the bandwidth: how well a burst's ends are known
_TOUCHING = 0.15  # of the narrower band, that a gap may measure
_CROWD = 48  # boxes in a stretch
_EDGE, _FOLDED = 0.02, 4.0  # of the band, and the SNR below which a box there is dropped
_ALIKE = 10.0  # the factor within which the SNRs of one signal's parts lie
_GUARD = 0.06  # of a band, that its channel keeps on each side whoever the neighbour is


def arranged(found: list[Box], spectrogram: Spectrogram, floor: Floor) -> list[Box]:
    """The strongest first, each with the band that is clear for it."""
    # What lies beyond the band folds in at its edges.
    inner = spectrogram.band.widened(-_EDGE * spectrogram.band.width)
    found = sorted(found, key=lambda box: -box.power)
    boxes = [box for box in found if box.snr > _FOLDED or box.band.within(inner) == box.band]
    boxes = [box for box in boxes if not is_distortion(box, boxes, spectrogram)]
    boxes = [box for box in boxes if not _is_borrowed(box, boxes, spectrogram)]
    boxes = _with_plateau(_joined(boxes, spectrogram.time), floor, spectrogram.time)
    placed = [_placed(box, boxes, floor, spectrogram.is_real) for box in (*boxes, *_unions(boxes))]
    return sorted((box.aliased() for box in placed), key=lambda box: -box.power)


def _is_borrowed(box: Box, boxes: list[Box], spectrogram: Spectrogram) -> bool:
    """Whether its power is only that of stronger bursts, spread over a longer time."""
    bursts = [
        other.time
        for other in boxes
        if (other.snr > 2 * box.snr or other.power > 2 * box.power)
        and 0 < box.time.share_in(other.time) < 0.9
        and _with_skirts(other).overlap(box.band) > box.band.width / 4
    ]
    if not bursts:
        return False
    size = spectrogram.size_for_band(box.band.width, 3)
    series = spectrogram.series(size, box.band, box.time)
    middles = (spectrogram.frames(size, box.time).start + 1 + np.arange(len(series))) * size / 2
    is_own = np.all([np.abs(middles - time.middle) > (time.width + size) / 2 for time in bursts], 0)
    return bool(is_own.any() and np.median(series[is_own]) < box.noise * (1 + box.snr / 3))


def _touch(one: Box, other: Box, gap: float) -> bool:
    narrower = min(one.band.width, other.band.width)
    return (
        -one.band.overlap(other.band) < gap * narrower and 1 / _ALIKE < one.snr / other.snr < _ALIKE
    )


def _sum(one: Box, other: Box) -> Box:
    band, lobes = one.band.joined(other.band), one.lobes + other.lobes
    return one._replace(
        band=band, power=one.power + other.power, keying_rate=band.width, lobes=lobes
    )


def _joined(boxes: list[Box], whole: Range) -> list[Box]:
    """Wide bursts that touch, and start and end at the same instants, are one."""

    def is_one(one: Box, other: Box) -> bool:
        time, slack = one.time, max(SIZES[0], _SLACK / min(one.band.width, other.band.width))
        error = time.joined(other.time).width - time.overlap(other.time)
        is_burst = whole.low < time.low and time.high < whole.high
        return is_burst and error < slack < time.width / 50 and _touch(one, other, 2 * _TOUCHING)

    joined: list[Box] = []
    for box in sorted(boxes, key=lambda box: box.band):
        index = next((k for k, old in enumerate(joined) if is_one(old, box)), None)
        if index is None:
            joined.append(box)
        else:
            joined[index] = _sum(joined[index], box)
    return joined


def _unions(boxes: list[Box]) -> Iterator[Box]:
    left = sorted((box for box in boxes if not box.is_doubtful), key=lambda box: box.band)
    if len(left) >= _CROWD:  # as the resource blocks of LTE come and go
        crowd = functools.reduce(_sum, left)
        time = functools.reduce(Range.joined, (box.time for box in left))
        yield crowd._replace(time=time, lobes=[], is_doubtful=True, is_union=True, is_crowd=True)
    while left:
        union = last = first = left.pop(0)
        for box in list(left):
            shares = box.time.share_in(first.time), first.time.share_in(box.time)
            if min(shares) > 0.9 and _touch(last, box, _TOUCHING):
                union, last = _sum(union, box), box
                left.remove(box)
        if union is not first:
            yield union._replace(lobes=[], is_doubtful=True, is_union=True)


def _with_plateau(boxes: list[Box], floor: Floor, time: Range) -> list[Box]:
    """A signal that fills most of the band looks like the floor, until it is named."""
    if (band := floor.plateau) is None:
        return boxes
    power = (floor.within(band) - floor.beside_plateau) * band.width
    on_top = [box for box in boxes if band.holds(box.band.middle) and not box.is_doubtful]
    caps = [
        box
        for box in on_top
        if box.band.width > band.width / 4 and box.snr < 2 and box.time.width > time.width / 2
    ]
    if any(box.band.width > band.width / 4 for box in on_top if box not in caps):
        return boxes
    if sum(box.power * box.time.width for box in on_top if box not in caps) > power * time.width:
        return boxes
    plateau = Box(
        time, band, band, power, floor.beside_plateau, band.width / 2, [], is_doubtful=True
    )
    return [plateau, *(box for box in boxes if box not in caps)]


def _placed(box: Box, boxes: list[Box], floor: Floor, is_real: bool) -> Box:
    band, holes = box.band, []
    low, high = _with_skirts(box).joined(band.widened(band.width / 2))
    if box.is_carrier:  # sidebands too faint to find are still there for the receiver
        low, high = band.widened(1)
    for other in boxes:
        if other is box or other.time.overlap(box.time) <= 0:
            continue
        if band.holds(other.band.middle):
            is_on_top = other.band.width < band.width / 4 and not box.is_union
            holes += [other.band] * (is_on_top and other.power > box.power / 100)
        elif other.band.holds(band.middle):
            continue
        elif other.band.middle < band.low:
            low = max(low, min(_with_skirts(other).high, band.low - _GUARD * band.width))
        else:
            high = min(high, max(_with_skirts(other).low, band.high + _GUARD * band.width))
    clear = (
        Range(low, high).within(floor.passband) if is_real or box.is_carrier else Range(low, high)
    )
    return box._replace(clear=clear.joined(band), holes=tuple(holes))


def _with_skirts(box: Box) -> Range:
    """As far as its lobes reach, but no more than its own width to each side."""
    bases = [box.band, *(lobe.base for lobe in box.lobes)]
    reach = Range(min(base.low for base in bases), max(base.high for base in bases))
    return reach.within(box.band.widened(box.band.width))
