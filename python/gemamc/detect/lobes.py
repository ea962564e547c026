"""Cuts a mean spectrum into lobes, at the valleys that chance does not explain."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .floor import MOST_GAIN, Floor
from .spectrogram import Powers, Range, Spectrogram
from .statistics import chance_factor, independent, median, parts_of, runs, typical

DETECTION = 6.5  # deviations, which noise passes once in 2.5e10 tries
_SPLITTING = 3.5  # deviations, for a valley and for the peaks on both sides at once
_CONSISTENT = 2.5  # deviations within which a wider mean must agree with the narrower ones
_SMOOTH_ENOUGH = 400  # independent values per sensor: 0.2 dB
_EDGE = 0.45  # of the faintest signal: where a lobe ends
_VALLEY = 0.5  # of the lower peak's power
_LINE = 9  # bins; beyond them, the window has brought a carrier down by 48 dB
_NOTCH = 0.1  # of the narrower side's width; touching neighbours leave their roll-off, 0.2 or more
_HELD = 0.99  # of the power, within a band
_CARRIER, _BARE = 0.3, 0.8  # of the power; keying leaves half of it in the carrier
_MEDIAN_EFFICIENCY = 0.7  # of five values, against their mean


class Lobe(NamedTuple):
    band: Range
    """Holds 99% of its power, leaving out any line on top."""
    base: Range
    """Down to the floor, or to the valleys."""
    top: Range
    """Within 6 dB of its level."""
    center: float
    level: float
    """The density above the floor."""
    power: float
    is_line: bool
    """No wider than a carrier would be at this resolution."""
    carrier: float
    """The power of a line that holds much of it, and is then its `center`; or 0."""
    is_tone: bool = False
    """It takes turns with a stronger lobe, and so is within the signal's band however weak."""

    def shifted(self, offset: float) -> Lobe:
        band, base, top = (one.shifted(offset) for one in (self.band, self.base, self.top))
        return self._replace(band=band, base=base, top=top, center=self.center + offset)


class _Smoothed(NamedTuple):
    level: Powers
    worth: Powers
    """The independent values behind each bin."""


class Spectrum:
    """The spectrum of what is on for most of `time`: the median of the means over its parts.

    With `over_steady`, the signals that last through the whole stretch count as floor.
    """

    def __init__(
        self, spectrogram: Spectrogram, floor: Floor, time: Range, over_steady: bool
    ) -> None:
        self._spectrogram = spectrogram
        self.time, self.size = time, spectrogram.size_for_time(time.width)
        powers = spectrogram.powers(self.size)[spectrogram.frames(self.size, time)]
        sensors, parts = len(spectrogram.samples), parts_of(powers)
        self.means = np.array([part.mean(axis=0) for part in parts])
        self.level = typical(parts, sensors) + 1e-30
        self._frames = len(powers) * sensors * (_MEDIAN_EFFICIENCY if len(parts) > 1 else 1)
        # Speech or slow keying fills a bin only now and then, and its mean is that much less sure.
        squares = median([np.einsum("ij,ij->j", part, part) / len(part) for part in parts])
        spread = (squares / self.level**2 - 1) * sensors
        self._unsteadiness = np.maximum(ndimage.uniform_filter1d(spread, _LINE), 1)
        self._floor = floor.at(self.size) * self._gain(floor)
        self.is_over_steady = over_steady
        if over_steady:
            self._floor = np.maximum(self._floor, floor.steady(self.size))

    def excess(self, band: Range) -> float:
        """The mean density above the floor."""
        bins = self._spectrogram.bins(self.size, band)
        return float(self.level[bins].sum() - self._floor[bins].sum()) / (bins.stop - bins.start)

    def noise(self, band: Range) -> float:
        return float(self._floor[self._spectrogram.bins(self.size, band)].mean())

    def lasts(self, band: Range) -> bool:
        """Whether the band is in use in every part of the time."""
        means = self.means[:, self._spectrogram.bins(self.size, band)].mean(axis=1)
        return bool(means.min() - self.noise(band) > self.excess(band) / 8)

    def lobes(self, most: int) -> list[Lobe]:
        """The strongest, up to `most` broad ones and as many lines."""
        floor, raw = self._floor, self.level
        whole = self._smoothed(raw)
        lowest = ndimage.grey_opening(whole.level / floor, _LINE, mode="nearest") * floor
        lowest_count = ndimage.maximum_filter1d(whole.worth, _LINE)
        is_line = whole.level / chance_factor(whole.worth, DETECTION) > np.maximum(
            lowest / chance_factor(lowest_count, -_CONSISTENT),
            (1 + self._spectrogram.faintest) * floor,
        )
        on_line = ndimage.maximum_filter1d(is_line, _LINE)
        broad = self._smoothed(np.where(on_line, lowest, raw)) if is_line.any() else whole
        total = np.concatenate([[0], np.cumsum(raw - floor)])

        def strongest(places: Iterable[Sequence[int]]) -> list[Sequence[int]]:
            return sorted(places, key=lambda place: total[place[0]] - total[place[1]])[:most]

        bases = strongest(self._bases(broad, whole.level))
        lobes = [self._measured(broad.level, *base) for base in bases]
        is_apart = ndimage.maximum_filter1d(is_line, 3)
        is_held = np.zeros(len(raw), bool)
        for lobe in lobes:
            is_held[self._spectrogram.bins(self.size, lobe.band)] = True
        places = (p for p in runs(is_apart).tolist() if not is_held[(p[0] + p[1]) // 2])
        return lobes + [self._line(*place) for place in strongest(places)]

    def _gain(self, floor: Floor) -> float:
        """By how much the whole floor is higher than in quiet moments, as an AGC makes it."""
        inside = self._spectrogram.bins(self.size, floor.passband)
        ratios = (self.level / floor.at(self.size))[inside]
        parts = ratios[: len(ratios) // 16 * 16].reshape(16, -1) if len(ratios) >= 16 else [ratios]
        gain = float(np.percentile(np.median(parts, axis=1), 15))
        return gain if 1 < gain < MOST_GAIN else 1.0

    def _smoothed(self, raw: Powers) -> _Smoothed:
        """At each bin, the widest mean that agrees with all narrower ones (Lepski's rule)."""
        raw = raw / self._floor
        level, count = raw.copy(), np.full(len(raw), independent(self._frames, 1))
        low, high = np.zeros(len(raw)), np.full(len(raw), np.inf)
        width = 1
        while True:
            worth = float(independent(self._frames, width))
            mean = ndimage.uniform_filter1d(raw, width, mode="nearest")
            np.maximum(low, mean / chance_factor(worth, _CONSISTENT), out=low)
            np.minimum(high, mean / chance_factor(worth, -_CONSISTENT), out=high)
            agrees = low <= high
            np.copyto(level, mean, where=agrees)
            np.copyto(count, worth, where=agrees)
            width = 2 * width + 1
            if worth > _SMOOTH_ENOUGH * len(self._spectrogram.samples) or width > len(raw) / 8:
                return _Smoothed(level * self._floor, count)

    def _bases(self, estimate: _Smoothed, with_lines: Powers) -> Iterator[tuple[int, int]]:
        level, count, floor = *estimate, self._floor
        faintest = self._spectrogram.faintest
        is_sure = level / chance_factor(count, DETECTION) > floor
        is_sure &= level > (1 + faintest) * floor
        above = level / chance_factor(count, -1.5) > (1 + _EDGE * faintest) * floor
        edges = runs(above)
        sure_before = np.concatenate([[0], np.cumsum(is_sure)])
        worth = np.maximum(count / self._unsteadiness, 1)
        least = level / chance_factor(worth, _SPLITTING) - floor
        most = level / chance_factor(worth, -_SPLITTING) - floor
        nearby = ndimage.maximum_filter1d(with_lines, 5)
        for first, stop in edges[sure_before[edges[:, 1]] > sure_before[edges[:, 0]]].tolist():
            part = slice(first, stop)
            valleys = [
                cut  # where a line was taken out, there is no valley
                for cut in _valleys(least[part], most[part])
                if nearby[first + cut] < with_lines[part].max() / 2
            ]
            cuts = [0, *valleys, stop - first]
            cuts = _without_notches(level[part] - floor[part], cuts)
            yield from ((first + a, first + b) for a, b in zip(cuts, cuts[1:], strict=False))

    def _measured(self, broad: Powers, first: int, stop: int) -> Lobe:
        raw = np.maximum(self.level[first:stop] - self._floor[first:stop], 1e-30)
        excess = np.maximum(broad[first:stop] - self._floor[first:stop], 1e-30)
        low, high = _held(excess)
        is_leakage = high - low <= 3 * _LINE and raw.sum() > 2 * excess.sum()
        if is_leakage or (raw.sum() > 4 * excess.sum() and np.ptp(_held(raw)) > _LINE):
            excess = raw
        else:  # a line beyond the band is a lobe of its own
            raw[:low], raw[high:] = np.minimum(raw, excess)[:low], np.minimum(raw, excess)[high:]
        lobe, peak = self._lobe(excess, first, float(raw.sum())), first + int(raw.argmax())
        if lobe.is_line or 5 * raw.max() < _CARRIER * raw.sum():
            return lobe
        line = self._line(max(first, peak - 2), min(stop, peak + 3))
        rest = (lobe.power - line.power) / lobe.band.width
        beside = np.where(np.abs(np.arange(first, stop) - peak) > _LINE // 2, raw, 0)
        is_alone = line.level > 8 * rest and raw.max() > 4 * beside.max()  # FSK has several
        if line.power < _CARRIER * lobe.power or not is_alone:
            return lobe
        top = line.top if line.power > _BARE * lobe.power else lobe.top
        return lobe._replace(center=line.center, carrier=line.power, top=top)

    def _line(self, first: int, stop: int) -> Lobe:
        excess = np.maximum(self.level[first:stop] - self._floor[first:stop], 1e-30)
        return self._lobe(excess, first, float(excess.sum()))

    def _lobe(self, excess: Powers, first: int, power: float) -> Lobe:
        def band(low: float, high: float) -> Range:
            return self._spectrogram.band_of(self.size, first + low, first + high)

        (low, high), level = _held(excess), _level(excess)
        top = np.flatnonzero(excess > level / 4)
        middle = float(np.arange(low, high) @ excess[low:high] / excess[low:high].sum())
        return Lobe(
            band(low, high),
            band(0, len(excess)),
            band(top[0], top[-1] + 1),
            band(middle, middle + 1).middle,
            level,
            power / self.size,
            is_line=high - low <= 5,
            carrier=power / self.size if high - low <= 5 else 0.0,
        )


def _level(excess: Powers) -> float:
    """The density at which the average watt lies."""
    return float(excess @ excess / excess.sum())


def _held(excess: Powers) -> tuple[int, int]:
    """Skirts more than 20 dB down are left out: those of hard keying never end."""
    total = np.cumsum(np.where(excess > _level(excess) / 100, excess, 0))
    low, high = np.searchsorted(total, total[-1] * np.array([1 - _HELD, 1 + _HELD]) / 2)
    return int(low), int(high) + 1


def _valleys(least: Powers, most: Powers) -> list[int]:
    """Where the power is surely at most half of what it surely is somewhere on each side."""
    cuts, start = list[int](), 0
    while True:
        peak = np.maximum.accumulate(least[start:])
        fallen = np.flatnonzero((most[start:] < _VALLEY * peak) & (peak > 0))
        if not len(fallen):
            return cuts
        start += int(fallen[0])
        valley = np.maximum(np.minimum.accumulate(most[start:]), 0)
        risen = np.flatnonzero(_VALLEY * least[start:] > valley)
        if not len(risen):
            return cuts
        cuts.append(start + int(most[start : start + risen[0] + 1].argmin()))
        start += max(1, int(risen[0]))


def _without_notches(excess: Powers, cuts: list[int]) -> list[int]:
    """An empty subcarrier, a DC block or an echo cuts a narrow notch into one signal."""
    kept = cuts[:1]
    for cut, end in zip(cuts[1:], cuts[2:], strict=False):
        if not kept[-1] < cut < end:
            continue
        sides = np.maximum(excess[kept[-1] : cut][::-1], 1e-30), np.maximum(excess[cut:end], 1e-30)
        levels = [_level(side) for side in sides]
        tops = [np.flatnonzero(side >= min(levels) / 2) for side in sides]
        is_narrow = tops[0][0] + tops[1][0] < _NOTCH * min(map(len, tops))
        if not (is_narrow and max(levels) < 2 * min(levels)):
            kept.append(cut)
    return [*kept, cuts[-1]]
