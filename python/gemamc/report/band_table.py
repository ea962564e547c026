"""The table of a scan: one row per emitter, however many bursts it sends."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Iterator

from ..decision import UNKNOWN
from ..scanner.found import ScannedSignal
from ..units import format_quantity

HEADINGS = (
    "start (s)",
    "duration (s)",
    "centre",
    "bandwidth",
    "symbol rate",
    "modulation",
    "probability",
    "SNR",
    "",
)
LAYOUT = "{:>9}  {:>12}  {:>14}  {:>9}  {:>11}  {:<10}  {:>11}  {:>7}  {}"

_SAME_PLACE = 0.25  # of the bandwidth
_SAME_WIDTH = 1.6  # a factor; a short burst's bandwidth is rough
_SAME_RATE = 1.02
_SAME_LEVEL_DB = 6.0
_SAME_DWELL = 1.25
_LEAST_HOPS = 4  # frequencies


class Sender:
    """Bursts that one emitter seems to have sent.

    Attributes:
        clearest: The one that stands for them: named if any is, and then with the best SNR.
        on_air: Their durations together.
    """

    def __init__(self, first: ScannedSignal) -> None:
        self.clearest, self.start, self.end = first, first.start, first.end
        self.count, self.on_air = 1, first.duration
        self.centers = [first.center]
        self.names = Counter([first.modulation])

    def has_sent(self, signal: ScannedSignal) -> bool:
        """One that has no name counts only if it is as strong as the others."""
        own = self.clearest
        offset = signal.center - own.center + _tuning(signal) - _tuning(own)
        if abs(offset) > _SAME_PLACE * max(own.bandwidth, signal.bandwidth):
            return False
        if UNKNOWN in (own.modulation, signal.modulation):
            is_level = abs(own.snr_db - signal.snr_db) < _SAME_LEVEL_DB
            return is_level and _is_within(own.bandwidth, signal.bandwidth, _SAME_WIDTH)
        return _is_alike(own, signal)

    def hops_with(self, other: Sender) -> bool:
        own, theirs = self.clearest, other.clearest
        return (
            own.modulation != UNKNOWN
            and _is_alike(own, theirs)
            and _is_within(own.duration, theirs.duration, _SAME_DWELL)
            and abs(own.snr_db - theirs.snr_db) < _SAME_LEVEL_DB
        )

    def absorb(self, other: Sender) -> None:
        self.clearest = max(
            self.clearest, other.clearest, key=lambda one: (one.modulation != UNKNOWN, one.snr_db)
        )
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.count, self.on_air = self.count + other.count, self.on_air + other.on_air
        self.names += other.names

    def cells(self) -> list[str]:
        signal, notes = self.clearest, []
        if self.count > 1:
            notes.append(f"{self.count:,} bursts of {self.on_air / self.count:.3g} s")
        if len(self.centers) > 1:
            low, high = (place(signal, edge(self.centers)) for edge in (min, max))
            notes[0] += f" at {len(self.centers)} frequencies, {low} to {high}"
        if 0 < self.names[UNKNOWN] < self.count:
            notes.append(f"{self.names[UNKNOWN]:,} of them unknown")
        cells = cells_of(signal)
        cells[:2] = f"{self.start:.4f}", f"{self.end - self.start:.4f}"
        cells[2] = "hopping" if len(self.centers) > 1 else cells[2]
        cells[-1] = "; ".join(filter(None, [*notes, signal.reason]))
        return cells


class BandTable:
    """Takes signals as they end. Its memory grows with the emitters, not with their bursts."""

    def __init__(self) -> None:
        self._senders: list[Sender] = []
        self._overlapping: set[tuple[int, int]] = set()

    def add(self, signal: ScannedSignal) -> None:
        new, senders = Sender(signal), self._senders
        index = next((k for k, old in enumerate(senders) if old.has_sent(signal)), len(senders))
        for k, old in enumerate(senders):
            # Signals come in the order of their ends, so only a sender's latest can overlap.
            if old.end - signal.start > signal.duration / 2 and old.hops_with(new):
                self._overlapping |= {(k, index), (index, k)}
        if index < len(senders):
            senders[index].absorb(new)
        else:
            senders.append(new)

    def senders(self) -> list[Sender]:
        """In order of frequency. Like bursts at several frequencies, one at a time, are hops."""
        left, senders = dict(enumerate(self._senders)), []
        while left:
            first = min(left)
            hops = [first]
            for k, other in left.items():
                is_apart = all(k != hop and (k, hop) not in self._overlapping for hop in hops)
                if is_apart and left[first].hops_with(other):
                    hops.append(k)
            members = [left.pop(k) for k in (hops if len(hops) >= _LEAST_HOPS else [first])]
            sender = copy.deepcopy(members[0])
            for member in members[1:]:
                sender.absorb(member)
                sender.centers += member.centers
            senders.append(sender)
        return sorted(
            senders, key=lambda one: (_tuning(one.clearest) + min(one.centers), one.start)
        )

    def lines(self) -> Iterator[str]:
        for cells in [HEADINGS, *(sender.cells() for sender in self.senders())]:
            yield LAYOUT.format(*cells).rstrip()


def cells_of(signal: ScannedSignal) -> list[str]:
    """Under `HEADINGS`."""
    return [
        f"{signal.start:.4f}",
        f"{signal.duration:.4f}",
        place(signal, signal.center),
        format_quantity(float(f"{signal.bandwidth:.3g}"), "Hz"),
        format_quantity(signal.symbol_rate, "Bd", 4) if signal.symbol_rate else "-",
        signal.modulation,
        "-" if signal.modulation == UNKNOWN else f"{signal.probability:.3f}",
        f"{signal.snr_db:.1f} dB",
        signal.reason or "",
    ]


def place(signal: ScannedSignal, center: float) -> str:
    """Absolute where the tuning is known, to about a hundredth of the bandwidth."""
    decimals = 2 - math.ceil(math.log10(signal.bandwidth))
    return format_quantity(round(_tuning(signal) + center, decimals) + 0.0, "Hz", 12)


def _tuning(signal: ScannedSignal) -> float:
    return 0.0 if signal.frequency is None else signal.frequency - signal.center


def _is_within(one: float, other: float, factor: float) -> bool:
    return max(one, other) <= factor * min(one, other)


def _is_alike(one: ScannedSignal, other: ScannedSignal) -> bool:
    if one.symbol_rate and other.symbol_rate:
        is_same_size = _is_within(one.symbol_rate, other.symbol_rate, _SAME_RATE)
    else:
        is_same_size = _is_within(one.bandwidth, other.bandwidth, _SAME_WIDTH**2)
    return one.modulation == other.modulation and is_same_size
