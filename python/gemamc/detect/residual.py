"""Where the spectrogram holds power that no signal found so far explains."""

from __future__ import annotations

import numpy as np

from .floor import Floor
from .lobes import DETECTION
from .spectrogram import SIZES, Powers, Range, Spectrogram
from .statistics import chance_factor, independent, median, parts_of

_CELLS = ((8, 4), (32, 16))  # frames and bins; the larger cell finds fainter bursts
_SKIRT = 2.0  # times a burst's usual peak at a frequency, that its own fluctuations may reach


class _Grid:
    """Cells of `frames` by `bins`. `excess` is each one's mean power over its threshold."""

    def __init__(
        self, spectrogram: Spectrogram, floor: Floor, size: int, sums: Powers, cell: tuple[int, int]
    ) -> None:
        self._spectrogram, self._size = spectrogram, size
        self._duration, self._bins = cell[0] * size / 2, cell[1]
        usual = floor.steady(size).reshape(-1, cell[1]).sum(axis=1) * cell[0]
        count = independent(*cell) * len(spectrogram.samples)
        factor = max(chance_factor(count, DETECTION), 1 + spectrogram.faintest)
        self.excess = sums / (usual * factor).astype(np.float32)
        self._was_above = self.excess > 1

    def place(self, index: int) -> tuple[Range, Range]:
        row, column = divmod(index, self.excess.shape[1])
        time = Range(row * self._duration, (row + 1) * self._duration + self._size / 2)
        edges = column * self._bins, (column + 1) * self._bins
        return time, self._spectrogram.band_of(self._size, *edges)

    def explain(self, time: Range, band: Range) -> None:
        bins = self._spectrogram.bins(self._size, band.widened(1 / self._size))
        columns = slice(bins.start // self._bins, (bins.stop - 1) // self._bins + 1)
        self.excess[self._rows(time), columns] = 0

    def explain_usual(self, time: Range, is_own: np.ndarray, is_other: np.ndarray) -> None:
        rows = self._rows(time)
        if not (excess := self.excess[rows]).max(initial=0) > 1:
            return
        shape = excess.shape[1], -1
        is_seen = is_own.reshape(shape).any(axis=1) & ~is_other.reshape(shape).any(axis=1)
        if len(excess) < len(self.excess):  # what goes on to both sides is another signal
            beside = [max(rows.start - 1, 0), min(rows.stop, len(self.excess) - 1)]
            is_seen &= ~self._was_above[beside].all(axis=0)
        peaks = median([part.max(axis=0) for part in parts_of(excess)])
        excess *= excess > _SKIRT * peaks * is_seen

    def _rows(self, time: Range) -> slice:
        low, high = time.widened(self._size / 2)
        return slice(max(0, int(low / self._duration)), int(high / self._duration) + 1)


class Residual:
    """Finds the bursts that are too short or too many to show in the mean spectrum."""

    def __init__(self, spectrogram: Spectrogram, floor: Floor) -> None:
        self._spectrogram, self._grids = spectrogram, []
        for size in SIZES[: SIZES.index(spectrogram.size_for_time(spectrogram.time.width)) + 1]:
            sums, before = spectrogram.powers(size), (1, 1)
            for cell in _CELLS:
                sums, before = _pooled(sums, cell[0] // before[0], cell[1] // before[1]), cell
                if sums.size:
                    self._grids.append(_Grid(spectrogram, floor, size, sums, cell))

    def strongest(self) -> tuple[Range, Range] | None:
        """The time and band of the cell that stands out most."""
        peaks = {grid: peak for grid in self._grids if (peak := grid.excess.max()) > 1}
        self._grids = list(peaks)
        grid = max(peaks, key=peaks.__getitem__, default=None)
        return grid.place(int(grid.excess.argmax())) if grid else None

    def explain(self, time: Range, band: Range) -> None:
        for grid in self._grids:
            grid.explain(time, band)

    def explain_usual(self, time: Range, bands: list[Range], others: list[Range]) -> None:
        """What recurs throughout `time` in `bands`, but not in `others`, needs no new search."""
        masks = np.zeros((2, len(self._spectrogram.frequencies(SIZES[-2]))), bool)
        for mask, some in zip(masks, (bands, others), strict=True):
            for band in some:
                mask[self._spectrogram.bins(SIZES[-2], band)] = True
        for grid in self._grids:
            grid.explain_usual(time, *masks)


def _pooled(powers: Powers, frames: int, bins: int) -> Powers:
    rows = powers[: len(powers) // frames * frames].reshape(-1, frames, powers.shape[1]).sum(axis=1)
    return np.asarray(sum(rows[:, k::bins] for k in range(bins)))
