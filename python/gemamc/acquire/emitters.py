"""The detector's boxes, grouped by transmitter, in the order in which a user would want them."""

from __future__ import annotations

import functools
from typing import NamedTuple

from ..detect.box import Box
from ..detect.spectrogram import Range

_ALIKE = 2.0  # the factor within which the bandwidths of one transmitter's bursts lie
_PARTS = 30.0  # the factor in power within which the parts of one signal lie
_TONES = 10.0  # and the same for the tones of FSK
_HARMONICS = 0.01  # cycles per sample between lines that may be one signal
_CLEAR = 4.0  # the SNR of a signal that is worth a mention
# Prior odds that a box is the signal that was meant.
_TUNED_TO, _MAYBE_NOISE, _MAYBE_SPUR = 3.0, 0.03, 0.001


class Emitter(NamedTuple):
    boxes: list[Box]
    """The one with the most energy first."""
    is_background: bool
    """Whether it may be the receiver's own: a passband, or a line that never stops."""
    weight: float
    """Its energy, times the odds that it was meant."""

    @property
    def box(self) -> Box:
        return self.boxes[0]

    @property
    def time(self) -> Range:
        return functools.reduce(Range.joined, (box.time for box in self.boxes))


def ranked(boxes: list[Box], duration: int) -> list[Emitter]:
    """The likeliest to be meant first. `duration` is that of the samples which hold the boxes."""
    groups: list[list[Box]] = []
    for box in sorted(boxes, key=lambda box: box.energy, reverse=True):
        own = next((group for group in groups if _is_alike(group[0], box)), None)
        if own is None:
            groups.append([box])
        else:
            own.append(box)
    return sorted((_weighed(group, duration) for group in groups), key=lambda one: -one.weight)


def cluster(first: Emitter, emitters: list[Emitter]) -> Emitter | None:
    """`first` with all that lies close beside it, if anything does: parts of speech, or tones."""
    box, rest = first.box, [other.box for other in emitters if other is not first]
    rest = [one for one in rest if one.power > box.power / _PARTS and not one.is_doubtful]
    times = []
    while near := [one for one in rest if _is_close(one, box)]:
        rest = [one for one in rest if not _is_close(one, box)]
        times += [one.time for one in near]
        for one in near:
            time, band = box.time.joined(one.time), box.band.joined(one.band)
            box = box._replace(time=time, band=band, clear=band, power=box.power + one.power)
    if box.band.width < 1.5 * first.box.band.width:
        return None
    return first._replace(boxes=[box._replace(time=functools.reduce(Range.joined, times))])


def paired(first: Emitter, emitters: list[Emitter]) -> Emitter | None:
    """`first` with another that is on at the same times, as the two tones of wide FSK are."""
    box = first.box
    for one in (one for other in emitters if other is not first for one in other.boxes):
        is_together = min(one.time.share_in(box.time), box.time.share_in(one.time)) > 0.8
        if is_together and one.power > box.power / _TONES:
            band = box.band.joined(one.band)
            return first._replace(boxes=[box._replace(band=band, clear=band), *first.boxes[1:]])
    return None


def _is_close(one: Box, other: Box) -> bool:
    reach = 2 * max(one.band.width, other.band.width, _HARMONICS)
    return one.time.overlap(other.time) > 0 and one.band.overlap(other.band) > -reach


def beside(band: Range, emitters: list[Emitter]) -> tuple[float, ...]:
    """The centres of the clear signals outside `band`."""
    centers: list[float] = []
    for box in (emitter.box for emitter in emitters):
        is_known = band.holds(box.band.middle) or any(map(box.band.holds, [band.middle, *centers]))
        if box.snr > _CLEAR and not (is_known or box.is_doubtful):
            centers.append(box.band.middle)
    return tuple(centers)


def _is_alike(one: Box, other: Box) -> bool:
    is_near = abs(one.band.middle - other.band.middle) < one.band.width / 4
    is_after = one.time.overlap(other.time) < other.time.width / 2
    return is_near and is_after and 1 / _ALIKE < one.band.width / other.band.width < _ALIKE


def _weighed(boxes: list[Box], duration: int) -> Emitter:
    box = boxes[0]
    is_steady = sum(one.time.width for one in boxes) > 0.9 * duration
    odds = _TUNED_TO if abs(box.band.middle) < 0.15 * box.band.width else 1.0
    if is_spur := bool(is_steady and box.is_carrier):
        odds = _MAYBE_SPUR
    elif is_noise := is_steady and box.is_doubtful:
        odds = _MAYBE_NOISE
    return Emitter(boxes, is_spur or is_noise, odds * sum(one.energy for one in boxes))
