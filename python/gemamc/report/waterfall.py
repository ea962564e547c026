"""The picture of a scan: a waterfall with a labelled box on each signal."""

from __future__ import annotations

import heapq
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..decision import UNKNOWN
from ..detect.spectrogram import Range
from ..scanner.found import ScannedSignal, WaterfallRows
from ..units import format_quantity
from .plot import literal, new_figure

NAMED_COLOUR, UNKNOWN_COLOUR = "#ffffff", "#ff9d5c"

_ROWS, _COLUMNS = 1024, 2048
_MOST_BOXES = 2000  # the strongest are drawn
_RANGE_DB = (25.0, 60.0)  # of the colour scale: the least and the most
_LEAST_BOX = 0.006  # of the picture's width, so that a carrier's box can be seen


def colour_limits(levels: Any) -> tuple[float, float]:
    """From just below the noise up to the strongest signal."""
    low = float(np.nanpercentile(levels, 25)) - 3
    return low, low + float(np.clip(np.nanmax(levels) - low, *_RANGE_DB))


class WaterfallPlot:
    """Is shown every stretch and signal. Rows are merged as the recording grows."""

    def __init__(self, path: Path) -> None:
        self.path, self._figure = path, new_figure(path)
        self._levels = np.full((_ROWS, _COLUMNS), np.nan, np.float32)
        self._first: WaterfallRows | None = None
        self._step = self._end = 0.0
        self._passband = Range(math.inf, -math.inf)
        self._tunings: set[float | None] = set()
        self._signals: list[tuple[float, int, float, ScannedSignal]] = []

    def add_rows(self, rows: WaterfallRows) -> None:
        first = self._first = self._first or rows
        self._step = self._step or rows.time.width / len(rows.levels)
        self._end, self._passband = rows.time.high, self._passband.joined(rows.passband)
        self._tunings = set(list(self._tunings | {rows.tuning})[:2])
        while rows.time.high - first.time.low > _ROWS * self._step:
            self._levels[: _ROWS // 2] = np.fmax(self._levels[::2], self._levels[1::2])
            self._levels[_ROWS // 2 :], self._step = np.nan, 2 * self._step
        start, stop = (round((time - first.time.low) / self._step) for time in rows.time)
        start = min(start, _ROWS - 1)
        part = self._levels[start : max(stop, start + 1)]
        picks = np.arange(len(part)) * len(rows.levels) // len(part)
        columns = np.arange(_COLUMNS) * rows.levels.shape[1] // _COLUMNS
        np.fmax(part, np.maximum.reduceat(rows.levels, picks)[:, columns], out=part)

    def add(self, signal: ScannedSignal) -> None:
        keep = heapq.heappush if len(self._signals) < _MOST_BOXES else heapq.heappushpop
        keep(self._signals, (signal.snr_db, signal.id, signal.start, signal))

    def save(self, title: str, offset: float) -> None:
        """`offset` is the time in the file at which the scan began."""
        figure, first = self._figure, self._first
        figure.set_size_inches(11, 6.5)
        axes = figure.subplots()
        tuning = next(iter(self._tunings)) if len(self._tunings) == 1 else None
        axes.set(title=literal(title), ylabel="Time (s)", facecolor="black")
        axes.set_xlabel("Offset from the tuned frequency" if tuning is None else "Frequency")
        axes.xaxis.set_major_formatter(lambda value, _: format_quantity(value, "Hz", 10))
        if first:
            band, start = np.array(first.band) + (tuning or 0), first.time.low + offset
            levels = self._levels[: max(1, round((self._end - first.time.low) / self._step))]
            shown = math.ceil((self._passband.high - first.band.low) / first.band.width * _COLUMNS)
            low, high = colour_limits(levels[:, :shown])
            extent = (*band, self._end + offset, start)
            image = axes.imshow(
                levels, "viridis", aspect="auto", extent=extent, vmin=low, vmax=high
            )
            axes.set_xlim(band[0], self._passband.high + (tuning or 0))
            figure.colorbar(image, label="Power density (dB)", pad=0.01)
            self._draw_boxes(axes, tuning or 0.0)
        figure.savefig(self.path, dpi=100)

    def _draw_boxes(self, axes: Any, tuning: float) -> None:
        """A label takes the first free place down its box. In a crowd, the weakest go without."""
        from matplotlib.patches import Rectangle

        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        line, letter = (bottom - top) / 36, (right - left) / 130
        taken: list[tuple[Range, float]] = []
        for *_, signal in sorted(self._signals, reverse=True):
            colour = UNKNOWN_COLOUR if signal.modulation == UNKNOWN else NAMED_COLOUR
            middle, width = (
                tuning + signal.center,
                max(signal.bandwidth, _LEAST_BOX * (right - left)),
            )
            corner = middle - width / 2, signal.start
            axes.add_patch(Rectangle(corner, width, signal.duration, fill=False, ec=colour, lw=1))
            half = letter * (len(signal.modulation) + 1) / 2
            middle = min(max(middle, left + half), right - half)
            room = Range(middle - half, middle + half)
            start = signal.start - line if signal.start - line > top else signal.start
            for y in np.arange(start, min(signal.end + line, bottom - line), line)[:8]:
                if all(room.overlap(other) < 0 or abs(y - at) > 0.99 * line for other, at in taken):
                    taken.append((room, y))
                    patch = {"facecolor": "black", "alpha": 0.7, "pad": 1, "lw": 0}
                    style = {"ha": "center", "va": "center", "size": 8, "bbox": patch}
                    axes.text(middle, y + line / 2, literal(signal.modulation), c=colour, **style)
                    break
