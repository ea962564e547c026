"""What the boxes of a stretch are to each other: parts, artefacts, or neighbours."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from .artefacts import is_distortion, is_hum
from .box import Box
from .floor import Floor
from .spectrogram import Range, Spectrogram

_TOUCHING = 0.15  # of the narrower band, that a gap may measure
_ALIKE = 10.0  # the factor within which the SNRs of one signal's parts lie
_GUARD = 0.06  # of a band, that its channel keeps on each side whoever the neighbour is


def arranged(
    found: list[Box], spectrogram: Spectrogram, floor: Floor, is_crowded: bool
) -> list[Box]:
    """The strongest first, each with the band that is clear for it."""
    boxes = sorted(
        (box for box in found if not is_hum(box, spectrogram)), key=lambda box: -box.power
    )
    boxes = [box for box in boxes if not is_distortion(box, boxes, spectrogram)]
    boxes = _with_plateau(boxes, floor, spectrogram.time)
    placed = [
        _placed(box, boxes, floor, spectrogram.is_real)
        for box in (*boxes, *_unions(boxes, is_crowded))
    ]
    return sorted((box.aliased() for box in placed), key=lambda box: -box.power)


def _touch(one: Box, other: Box) -> bool:
    narrower = min(one.band.width, other.band.width)
    return (
        -one.band.overlap(other.band) < _TOUCHING * narrower
        and 1 / _ALIKE < one.snr / other.snr < _ALIKE
    )


def _sum(one: Box, other: Box) -> Box:
    band, lobes = one.band.joined(other.band), one.lobes + other.lobes
    return one._replace(
        band=band, power=one.power + other.power, keying_rate=band.width, lobes=lobes
    )


def _unions(boxes: list[Box], is_crowded: bool) -> Iterator[Box]:
    left = sorted((box for box in boxes if not box.is_doubtful), key=lambda box: box.band)
    if is_crowded and left:  # as the resource blocks of LTE come and go
        crowd = functools.reduce(_sum, left)
        time = functools.reduce(Range.joined, (box.time for box in left))
        yield crowd._replace(time=time, lobes=[], is_doubtful=True, is_union=True, is_crowd=True)
    while left:
        union = last = first = left.pop(0)
        for box in list(left):
            shares = box.time.share_in(first.time), first.time.share_in(box.time)
            if min(shares) > 0.9 and _touch(last, box):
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
    low, high = box.skirts.joined(band.widened(band.width / 2))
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
            low = max(low, min(other.skirts.high, band.low - _GUARD * band.width))
        else:
            high = min(high, max(other.skirts.low, band.high + _GUARD * band.width))
    clear = (
        Range(low, high).within(floor.passband) if is_real or box.is_carrier else Range(low, high)
    )
    return box._replace(clear=clear.joined(band), holes=tuple(holes))
