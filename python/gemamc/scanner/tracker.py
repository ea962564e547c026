"""Follows signals from one stretch to the next, and says when they start, change and end."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator

from ..decision import decibels
from ..detect.box import Box
from .found import CHANGE, END, START, ScannedSignal, SignalEvent
from .naming import Name
from .track import SignalTrack

PART = Name(reason="part of a wider signal")

_RECHECK_SECONDS = 4.0
_REMEMBERED = 64  # signals that have ended, whose names are tried first on new ones
_ALIKE = 1.4  # the factor within which the bandwidths of one emitter's bursts lie
_LOUDER = 4.0  # times a signal's power, for another signal in its place
_RIPPLE = 4.0  # times a wide signal's mean density, up to which echoes raise it
_MOVED = 0.25  # of the bandwidth


class Tracker:
    """Times count from the streams' start.

    Attributes:
        tracks: The signals that last, and those that have ended and wait for their names.
    """

    def __init__(self, sample_rate: float, stretch: int) -> None:
        self._rate, self._stretch = sample_rate, stretch
        self._recheck = math.ceil(_RECHECK_SECONDS * sample_rate / stretch)
        self.tracks: list[SignalTrack] = []
        self._past: deque[SignalTrack] = deque(maxlen=_REMEMBERED)
        self._told: dict[SignalTrack, tuple[ScannedSignal, float]] = {}
        self._ids = itertools.count()

    @property
    def lasting(self) -> list[SignalTrack]:
        return [track for track in self.tracks if not track.has_ended]

    def follow(self, boxes: list[Box], resumed: float, tuning: float | None) -> None:
        """Take a stretch's boxes. Nothing was examined between the one before and `resumed`."""
        before = [track.box for track in self.lasting]
        for box in sorted(boxes, key=lambda box: (max(box.time.low, resumed), -box.power)):
            matches = [track for track in self.lasting if self._goes_on(track, box, resumed)]
            if len(matches) > 1 and all(box.band.holds(track.band.middle) for track in matches):
                for track in matches:  # for once, no valley showed between neighbours
                    track.time = track.time.joined(box.time)
            elif matches:
                max(matches, key=lambda track: track.box.power).extend(box)
            elif not any(
                box.time.low <= old.time.high and box.is_on_skirt_of(old) for old in before
            ):
                self.tracks.append(SignalTrack(box, tuning, self._recheck))

    def close(self, seen_to: float) -> None:
        """End the signals that have not shown for long enough before `seen_to`."""
        for track in self.lasting:
            if track.time.high + track.patience(self._stretch) < seen_to:
                track.end()

    def expected_of(self, track: SignalTrack) -> Name | None:
        """Its own name, or that of an earlier burst like it: at its frequency, or another hop."""
        if track.name.is_named or track.is_doubtful:
            return track.name if track.name.is_named else None
        alike = [
            old
            for old in reversed(self._past)
            if (old.band.holds(track.band.middle) and _is_within(old, track, _ALIKE**3))
            or (_lasts_alike(old, track) and _is_within(old, track, _ALIKE))
        ]
        if not alike:
            return None
        old = min(alike, key=lambda old: not old.band.holds(track.band.middle))
        assert old.name.signal
        shift = track.box.center - old.box.center
        is_moved = abs(shift) > old.box.keying_rate / 16 or old.box.is_carrier
        center = old.name.signal.center + shift * is_moved
        return old.name._replace(signal=old.name.signal._replace(center=center))

    def events(self, is_patient: bool) -> Iterator[SignalEvent]:
        """What is new. While looks wait for the receiver, starts are held back.

        Unless `is_patient`, only those of bursts are: their ends would come too late to show.
        """
        is_naming = any(track.look for track in self.tracks)
        for track in list(self.tracks):
            is_held = is_naming and (is_patient or track.time.width < 2 * self._stretch)
            if (track.look and track.has_ended) or (is_held and not track.is_examined):
                continue
            if track in self._told or (_is_real(track) and not self.is_part_of_another(track)):
                yield from self._news(track)
            if track.has_ended:
                self.tracks.remove(track)
                self._told.pop(track, None)
                if track.name.is_named:
                    self._past.append(track)

    def _goes_on(self, track: SignalTrack, box: Box, resumed: float) -> bool:
        old = track.box
        if box.time.low > max(track.time.high, resumed) + track.patience(self._stretch):
            return False
        if box.is_union != old.is_union:
            return False
        if box.is_doubtful != old.is_doubtful and not 0.5 < box.band.width / old.band.width < 2:
            return False
        # A line may drift by more than its own width.
        reach = 2 * old.lobes[0].band.width if old.lobes and old.lobes[0].is_line else 0.0
        is_near = track.band.joined(old.band).widened(reach).holds(box.band.middle)
        is_alike = 0.1 < box.power / old.power < 10
        is_piece = box.band.width < old.band.width * _ALIKE and box.power < _LOUDER * old.power
        # One that starts beside a burst and outlasts it is another signal.
        is_piece &= not max(old.time.low, resumed) < box.time.low < old.time.high < box.time.middle
        return (is_near and (is_alike or is_piece)) or (
            is_alike and box.band.holds(track.band.middle)
        )

    def is_part_of_another(self, track: SignalTrack) -> bool:
        """The ripples and pilots of a wide signal show as signals, until that one is named."""
        name = track.name
        is_nameless = track.is_examined and not name.carries_a_message
        return any(
            other.is_doubtful
            and _is_real(other)
            and other.band.holds(track.band.middle)
            and track.time.share_in(other.time) > 0.9
            and other.band.width > track.band.width
            and (is_nameless or other.box.is_union or track.snr < _RIPPLE * other.snr)
            for other in (*self.tracks, *self._past)
        )

    def _news(self, track: SignalTrack) -> Iterator[SignalEvent]:
        told, since = self._told.get(track, (None, track.changed))
        now = self._described(track, told.id if told else next(self._ids))
        is_moved = told and abs(now.center - told.center) > _MOVED * told.bandwidth
        if not told or is_moved or now.modulation != told.modulation or since != track.changed:
            self._told[track] = now, track.changed
            yield SignalEvent(CHANGE if told else START, now)
        if track.has_ended:
            yield SignalEvent(END, now)

    def _described(self, track: SignalTrack, number: int) -> ScannedSignal:
        name, rate = track.name, self._rate
        # Only a clock or a carrier fixes the centre: any part of another signal fits its model.
        has_line = track.box.lobes and track.box.lobes[0].carrier
        rough = track.box.center if has_line else track.band.middle
        is_exact = name.is_named and (name.symbol_rate or name.family.has_carrier)
        center = name.signal.center if is_exact and name.signal else rough
        is_bare = name.modulation in name.family.idle and track.box.is_carrier
        width = (
            min(track.band.width, 2 * track.box.lobes[0].top.width) if is_bare else track.band.width
        )
        if name.family.has_carrier and name.symbol_rate:  # sidelobes of keying show only at times
            width = min(width, 2 * name.symbol_rate)
        center = float(center if track.band.holds(center) else track.band.middle) * rate
        return ScannedSignal(
            id=number,
            start=float(track.changed / rate),
            duration=float((track.time.high - track.changed) / rate),
            center=center,
            bandwidth=float(width * rate),
            symbol_rate=name.symbol_rate and float(name.symbol_rate * rate),
            modulation=name.modulation,
            probability=float(name.probability),
            snr_db=float(
                decibels(track.snr * track.band.width / width)
                if name.snr_db is None
                else name.snr_db
            ),
            reason=name.reason,
            frequency=None if track.tuning is None else track.tuning + center,
            parameters=name.parameters,
        )


def _is_real(track: SignalTrack) -> bool:
    """A doubtful box is a signal only if the receiver finds one there."""
    name = track.name
    if track.box.is_union:  # a clock or a carrier may belong to only one of its boxes
        return name.is_named and not (name.symbol_rate or name.family.has_carrier)
    if name == PART:
        return False
    has_shown = name.carries_a_message or name.symbol_rate is not None
    return has_shown or not track.is_doubtful


def _is_within(one: SignalTrack, other: SignalTrack, factor: float) -> bool:
    return 1 / factor < one.box.keying_rate / other.box.keying_rate < factor


def _lasts_alike(one: SignalTrack, other: SignalTrack) -> bool:
    return 1 / _ALIKE < one.time.width / other.time.width < _ALIKE
