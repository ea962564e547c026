"""When a band is in use, and where the spectrogram holds power that nothing explains yet."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from .bumps import DETECTION, runs
from .floor import Floor
from .group import BumpGroup
from .spectrogram import SIZES, Powers, Range, Spectrogram
from .statistics import chance_factor, independent

LONGEST_GAP = 40.0  # symbols, roughly; random bits are off for as long once in a trillion
_SWITCHING = 4.5  # deviations between the threshold and the noise
_LEAST_FRAMES = 4  # a click fills three
_CELLS = ((8, 4), (32, 16))  # frames and bins; the larger cell finds fainter bursts
_FADING = 0.3  # of a gap
_FADE = 16.0  # by which a burst's power falls at its ends, at least
_SKIRT = 4.0  # times a burst's median power at a frequency, that its own fluctuations may reach


def on_times(
    spectrogram: Spectrogram,
    floor: Floor,
    band: Range,
    seen: Range,
    group: BumpGroup | None,
    over_steady: bool,
) -> list[Range]:
    """The bursts in `band` that overlap `seen`, with the short gaps of keying closed.

    Without the `group` that lies there, what is loudest in `seen` is followed.
    """
    size = spectrogram.size_for_band(band.width, 5 if group else 3.5)
    size = min(size, spectrogram.size_for_time(seen.width)) if group else size
    if band.width * size > 4 and not (group and group.main[1:]):
        # A neighbour leaks into the outer bins, which only tones cannot spare.
        band = band.widened(-1 / size)
    if group and over_steady:
        band = _clear_of_steady(spectrogram, floor, size, band, group.density)
    bins = spectrogram.bins(size, band)
    series = spectrogram.series(size, band, spectrogram.time).astype(np.float64)
    per_frame = independent(2, bins.stop - bins.start) / 2 * len(spectrogram.samples)
    inside = spectrogram.frames(size, seen)
    noise = float((floor.steady(size) if over_steady else floor.at(size))[bins].mean())
    rough = _mean(series, 16 / per_frame)
    excess = group.density if group else float(rough[inside].max()) - noise
    lowest = float(np.sort(few := rough[:: len(rough) // 512 + 1])[len(few) // 10])
    if lowest < noise + excess / 4:  # it is off at times, so a long spectrum understates it
        excess = max(excess, float(np.percentile(rough[inside], 75)) - noise)
    level = noise + max(excess, spectrogram.faintest * noise)
    # A neighbour's skirt or a weaker signal may lie beneath the bursts.
    if noise < lowest < level / 10:
        noise = lowest
    threshold = max(math.sqrt(noise * level), level / _FADE if over_steady else 0)
    needed = (_SWITCHING / 3 / ((threshold / noise) ** (1 / 3) - 1)) ** 2
    smoothing = max(1.0, needed / per_frame)
    is_on = _mean(series, smoothing) > threshold
    # A line may be only the carrier of faster keying, and must not bridge all the stretch.
    gap = min(LONGEST_GAP / (group.pace if group else band.width / 2) * 2 / size, len(series) / 4)
    gap = max(gap, 2 * smoothing)
    found = []
    edges = runs(is_on)
    is_break = edges[1:, 0] - edges[:-1, 1] > gap
    for index in (
        np.flatnonzero(is_break) if threshold > 8 * float(floor.at(size)[bins].mean()) else ()
    ):
        between = rough[edges[index, 1] : edges[index + 1, 0]]
        # A fade sinks slowly, and lingers below the threshold. A transmitter just stops.
        is_break[index] = np.mean(between > max(threshold / 4, 2 * between.min())) < _FADING
    for first, stop in _joined(edges, is_break):
        if first < inside.stop and stop > inside.start and _lasts(series[first:stop] - noise):
            low = 0 if first < gap and first < (stop - first) / 16 else (first + 0.5) * size / 2
            is_last = len(series) - stop < min(gap, (stop - first) / 16)
            found.append(Range(low, spectrogram.time.high if is_last else (stop + 0.5) * size / 2))
    return found


def _clear_of_steady(
    spectrogram: Spectrogram, floor: Floor, size: int, band: Range, density: float
) -> Range:
    """The most of `band` where no steady neighbour could pass for the burst."""
    bins = spectrogram.bins(size, band)
    steady = floor.steady(size)[bins]
    parts = runs(steady <= max(2 * np.median(steady), density / _FADE)) + bins.start
    return spectrogram.band_of(size, *parts[np.diff(parts).argmax()])


def _mean(series: Powers, frames: float) -> Powers:
    return np.asarray(ndimage.uniform_filter1d(series, 2 * int(frames / 2) + 1, mode="reflect"))


def _joined(edges: np.ndarray, is_break: np.ndarray) -> list[tuple[int, int]]:
    if not len(edges):
        return []
    firsts, stops = edges[np.append(True, is_break), 0], edges[np.append(is_break, True), 1]
    return list(zip(firsts.tolist(), stops.tolist(), strict=True))


def _lasts(excess: Powers) -> bool:
    """Whether the power is spread over more frames than that of a click."""
    return bool(excess.sum() ** 2 > _LEAST_FRAMES * (excess @ excess))


class _Cells:
    """Mean powers over a grid, and how far each stands above what is expected there."""

    def __init__(
        self,
        spectrogram: Spectrogram,
        floor: Floor,
        size: int,
        means: Powers,
        cell: tuple[int, int],
    ) -> None:
        self._spectrogram, self._size, self._means = spectrogram, size, means
        self._duration, self._bins = cell[0] * size / 2, cell[1]
        usual = floor.steady(size).reshape(-1, cell[1]).mean(axis=1)
        count = independent(*cell) * len(spectrogram.samples)
        factor = max(chance_factor(count, DETECTION), 1 + spectrogram.faintest)
        self.surprise = means / (usual * factor).astype(np.float32)

    def place(self, index: int) -> tuple[Range, Range]:
        row, column = divmod(index, self.surprise.shape[1])
        time = Range(row * self._duration, (row + 1) * self._duration + self._size / 2)
        edges = column * self._bins, (column + 1) * self._bins
        return time, self._spectrogram.band_of(self._size, *edges)

    def explain(self, time: Range, band: Range) -> None:
        self.surprise[self._rows(time.widened(self._size / 2)), self._columns(band)] = 0

    def explain_skirts(self, time: Range, others: list[Range]) -> None:
        rows = self._rows(time.widened(self._size / 2))
        if len(means := self._means[rows]):
            is_hot = self.surprise[rows].max(axis=0) > 1
            for band in (band for band in others if band.overlap(self._spectrogram.band) > 0):
                is_hot[self._columns(band)] = False
            hot = np.flatnonzero(is_hot)
            usual = np.sort(means[:, hot], axis=0)[len(means) // 2]
            self.surprise[rows, hot] *= means[:, hot] > _SKIRT * usual

    def _rows(self, time: Range) -> slice:
        return slice(max(0, int(time.low / self._duration)), int(time.high / self._duration) + 1)

    def _columns(self, band: Range) -> slice:
        bins = self._spectrogram.bins(self._size, band.widened(1 / self._size))
        return slice(bins.start // self._bins, (bins.stop - 1) // self._bins + 1)


class Unexplained:
    """Finds the bursts that are too short or too many to show in the mean spectrum."""

    def __init__(self, spectrogram: Spectrogram, floor: Floor) -> None:
        self._grids = []
        for size in SIZES:
            if size > spectrogram.size_for_time(spectrogram.time.width):
                break
            means, before = spectrogram.powers(size), (1, 1)
            for cell in _CELLS:
                means = _pooled(means, cell[0] // before[0], cell[1] // before[1])
                before = cell
                if means.size:
                    self._grids.append(_Cells(spectrogram, floor, size, means, cell))

    def strongest(self) -> tuple[Range, Range] | None:
        """The time and band of the cell that stands out most. Each is given once."""
        self._grids = [grid for grid in self._grids if grid.surprise.max() > 1]
        if not self._grids:
            return None
        grid = max(self._grids, key=lambda grid: grid.surprise.max())
        index = int(grid.surprise.argmax())
        grid.surprise.flat[index] = 0
        return grid.place(index)

    def explain(self, time: Range, band: Range) -> None:
        for grid in self._grids:
            grid.explain(time, band)

    def explain_skirts(self, time: Range, others: list[Range]) -> None:
        """All that lasts through `time` has been seen, and but for `others` needs no new search."""
        for grid in self._grids:
            grid.explain_skirts(time, others)


def _pooled(powers: Powers, frames: int, bins: int) -> Powers:
    rows = powers[: len(powers) // frames * frames].reshape(-1, frames, powers.shape[1]).sum(axis=1)
    return np.asarray(sum(rows[:, k::bins] for k in range(bins)) / np.float32(frames * bins))
