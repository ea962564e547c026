"""Where the spectrogram holds power that no signal found so far explains."""

from __future__ import annotations

import numpy as np

from .floor import Floor
from .lobes import DETECTION, Lobe
from .spectrogram import SIZES, Powers, Range, Spectrogram
from .statistics import chance_factor, independent, median, parts_of

_CELLS = ((8, 4), (32, 16))  # frames and bins; the larger cell finds fainter bursts
_SKIRT = 2.0  # times a burst's usual peak at a frequency, that its own fluctuations may reach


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
        self._spectrogram, self._size = spectrogram, size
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

    def explain_usual(self, time: Range, bands: list[Range], others: list[Range]) -> None:
        rows = self._rows(time.widened(self._size / 2))
        surprise = self.surprise[rows]
        if not len(surprise):
            return
        is_seen = np.zeros(surprise.shape[1], bool)
        for is_own, some in ((True, bands), (False, others)):
            for band in some:
                is_seen[self._columns(band)] = is_own
        beside = np.clip([rows.start - 1, rows.stop], 0, len(self.surprise) - 1)
        if rows.start > 0 or rows.stop < len(self.surprise):  # what goes on is another signal
            is_seen &= self.surprise[beside].min(axis=0) < 1
        peaks = median([part.max(axis=0) for part in parts_of(surprise)])
        surprise *= surprise > _SKIRT * peaks * is_seen

    def _rows(self, time: Range) -> slice:
        return slice(max(0, int(time.low / self._duration)), int(time.high / self._duration) + 1)

    def _columns(self, band: Range) -> slice:
        bins = self._spectrogram.bins(self._size, band.widened(1 / self._size))
        return slice(bins.start // self._bins, (bins.stop - 1) // self._bins + 1)


class Residual:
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

    def explain_usual(self, time: Range, lobes: list[Lobe], others: list[Range]) -> None:
        """What recurs throughout `time` in `lobes`, but not in `others`, needs no new search."""
        for grid in self._grids:
            grid.explain_usual(time, [lobe.base for lobe in lobes], others)


def _pooled(powers: Powers, frames: int, bins: int) -> Powers:
    rows = powers[: len(powers) // frames * frames].reshape(-1, frames, powers.shape[1]).sum(axis=1)
    return np.asarray(sum(rows[:, k::bins] for k in range(bins)) / np.float32(frames * bins))
