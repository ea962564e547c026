"""One signal while it lasts: its place, its name, and when the receiver should see it again."""

from __future__ import annotations

import math

import numpy as np

from ..detect.box import Box
from ..detect.bursts import LONGEST_GAP
from ..detect.channeliser import Channeliser, SignalChannel
from ..detect.spectrogram import Range
from ..stream.buffer import Samples
from .naming import Look, Name

_LONGEST_REST = 64  # stretches, up to which the wait doubles for one that stays unknown
_WANTED = Range(1200.0, 12_000.0)  # independent samples in a look
_MOST_SAMPLES = 1 << 17  # per sensor, in a look
_BLUR = 2.0  # independent samples
_RESIZED = 1.5  # the factor in bandwidth that may mean another modulation
_FAINT = 3.0  # an SNR at which a stretch may miss the signal
_MEMORY = 8  # stretches over which the band is averaged


class SignalTrack:
    """Times count from the streams' start.

    Args:
        recheck: The stretches between looks at it, once it is named.

    Attributes:
        box: The latest.
        look: The samples that wait for the receiver.
        gathered_at: The end of the stretch from which they last took samples.
        changed: When the latest name began to hold.
    """

    def __init__(self, box: Box, tuning: float | None, recheck: int) -> None:
        self.box, self.time, self.band, self.tuning = box, box.time, box.band, tuning
        self.name = Name(reason="not examined yet")
        self._recheck, self.changed = recheck, box.time.low
        self.look: Look | None = None
        self.has_ended = self.is_examined = False
        self.is_doubtful = box.is_doubtful
        self._sums = np.array([1.0, box.snr]) * box.time.width
        self._wait = 0
        self._rest = 1
        self._rival: tuple[Name, float] | None = None
        self._channel: SignalChannel | None = None
        self._pieces: list[Samples] = []
        self._gathered_to = 0
        self.gathered_at = 0.0

    @property
    def snr(self) -> float:
        return float(self._sums[1] / self._sums[0])

    def patience(self, stretch: int) -> float:
        """For how many samples it may be unseen and still go on."""
        is_flickering = self.snr < _FAINT and self.time.width > stretch / 2
        return LONGEST_GAP / self.box.keying_rate + (1.5 * stretch if is_flickering else 0)

    def extend(self, box: Box) -> None:
        """Take the next box, which may be a piece of the signal or more than it."""
        added = max(0.0, box.time.high - self.time.high)
        self.time = self.time.joined(box.time)
        if not added:
            return
        if not 1 / _RESIZED < box.band.width / self.box.band.width < _RESIZED:
            self._wait = min(self._wait, self._rest // 4)
        self._sums += np.array([1.0, box.snr]) * added
        share = max(added / self._sums[0], min(1.0, added / box.time.width) / _MEMORY)
        self.band = Range(
            *(old + share * (new - old) for old, new in zip(self.band, box.band, strict=True))
        )
        self.box, self.is_doubtful = box, self.is_doubtful and box.is_doubtful

    def gather(self, channeliser: Channeliser) -> None:
        """Once per stretch: add this stretch's samples to the next look, if one is due."""
        self._wait -= 1
        # A burst's ends are blurred, and a step in a bare carrier would pass for modulation.
        blur = min(_BLUR / self.box.band.width, self.box.time.width / 20)
        time = self.box.time.widened(-blur).within(usable := channeliser.usable)
        if self._wait > 0 or self.look or time.width <= 0:
            return
        self.gathered_at = usable.high
        channel = self._channel = self._channel or SignalChannel.around(self.box)
        first, stop = (math.ceil(edge / channel.decimation) for edge in time)
        if self._pieces and first > self._gathered_to:  # samples were skipped
            self._pieces.clear()
        first = self._gathered_to if self._pieces else first
        per_sample = self.box.band.width * channel.decimation
        most = min(round(_WANTED.high / per_sample), _MOST_SAMPLES)
        if not self.box.lobes:  # a plateau or a union: OFDM's long symbols may need this many
            most = _MOST_SAMPLES // 2
        if not self._pieces:  # the middle, as a transmitter takes time to settle
            first += max(0, stop - first - most) // 2
        held = sum(piece.shape[1] for piece in self._pieces)
        if (stop := min(stop, first + most - held)) > first:
            self._pieces.append(channeliser.cut(channel, self.box, first, stop))
            self._gathered_to, held = stop, held + stop - first
        is_line = self.box.lobes and all(lobe.is_line for lobe in self.box.lobes)
        is_whole = time.width > usable.width / 2
        if held >= min(_WANTED.low / per_sample, most) or (is_line and is_whole):
            self._complete_look()

    def end(self) -> None:
        self.has_ended = True
        if self._pieces and not self.name.is_named:
            self._complete_look()
        self._pieces = []

    def take(self, name: Name, look: Look) -> None:
        """A name replaces another only when two looks in a row agree on it."""
        old, rival, self._rival = self.name, self._rival, None
        self.look, self.is_examined = None, True
        if not name.is_named:
            self.name = old if old.is_named else name
            self._wait = self._rest = min(
                (8 if self.is_doubtful else 2) * self._rest, _LONGEST_REST
            )
            return
        self._wait, self._rest = self._recheck, max(1, self._recheck // 2)
        if old.is_named and not _is_same(old, name):
            if not (rival and _is_same(rival[0], name)):
                self._rival, self._wait = (name, look.box.time.low), 0
                return
            self.changed = max(rival[1], self.changed)
        is_surer = not _is_same(old, name) or name.probability >= old.probability
        self.name = name if is_surer else old._replace(signal=name.signal)

    def give_up(self, reason: str) -> None:
        """Drop the look that waits."""
        self.look, self._wait = None, 0
        if not self.is_examined:
            self.name = Name(reason=reason)

    def _complete_look(self) -> None:
        assert self._channel
        self.look = Look(np.hstack(self._pieces), self._channel, self.box)
        self._channel, self._pieces = None, []


def _is_same(one: Name, other: Name) -> bool:
    rates = one.symbol_rate, other.symbol_rate
    same_rate = not (rates[0] and rates[1]) or abs(rates[0] / rates[1] - 1) < 0.02
    return one.modulation == other.modulation and same_rate
