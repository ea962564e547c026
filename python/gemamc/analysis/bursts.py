"""Finds where a tuned signal is on, from its power within one symbol rate of bandwidth."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..recordings.source import Samples
from .span import Progress, TunedSpan

CELL_SYMBOLS = 8
LEAST_BURST_CELLS = 5
_SMOOTHING = 5  # cells; noise then scatters by 0.7 dB
_LEAST_GAP_CELLS = 4
_LEAST_CONTRAST_DB = 3.5
_LEAST_SHARE_OFF = 0.03
_BINS_A_DB = 4
_BINS = 4096  # covers every power that a float32 sample can have
_CELLS_A_READ = 1 << 14


class Burst(NamedTuple):
    """In tuned samples."""

    start: int
    stop: int

    @property
    def length(self) -> int:
        return self.stop - self.start


class Activity:
    """Each sensor's power over time, in a temporary file so that memory does not grow.

    Attributes:
        bursty: The sensors whose power has two levels, the clearest first.
        contrasts_db: For each sensor, how far apart those levels are.
    """

    def __init__(self, tuned: TunedSpan, progress: Progress) -> None:
        self._cell = round(CELL_SYMBOLS * tuned.sps)
        self._sensors = len(tuned.lengths)
        self._length = tuned.length
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (see close)
        self._histograms = np.zeros((self._sensors, _BINS), np.int64)
        done = 0
        for powers in _cell_powers(tuned, self._cell):
            self._spool.write(_binned(powers).T.astype(np.int16).tobytes())
            done += powers.shape[1] * self._cell
            progress("finding bursts", done / tuned.length)
        for levels in self._levels():
            for histogram, row in zip(self._histograms, levels, strict=True):
                histogram += np.bincount(row, minlength=_BINS)
        splits = [_split(histogram) for histogram in self._histograms]
        self._thresholds = [threshold for threshold, _ in splits]
        order = sorted(range(self._sensors), key=lambda sensor: -splits[sensor][1])
        self.bursty = [sensor for sensor in order if splits[sensor][1] > 0]
        self.contrasts_db = [contrast / _BINS_A_DB for _, contrast in splits]

    def bursts(self, sensor: int) -> Iterator[Burst]:
        """In order, less the cell at each end in which the signal may be off."""
        start, stop = 0, -_LEAST_GAP_CELLS
        cells = self._length // self._cell
        for first, last in self._runs(sensor):
            if first - stop >= _LEAST_GAP_CELLS:
                yield from self._burst(start, stop, cells)
                start = first
            stop = last
        yield from self._burst(start, stop, cells)

    def gaps(self, sensor: int) -> Iterator[Burst]:
        """What lies between the bursts, clear of their ends."""
        start, guard = 0, 2 * self._cell
        for burst in self.bursts(sensor):
            yield Burst(start, burst.start - guard)
            start = burst.stop + guard
        yield Burst(start, self._length)

    def close(self) -> None:
        self._spool.close()

    def _burst(self, start: int, stop: int, cells: int) -> Iterator[Burst]:
        if stop - start >= LEAST_BURST_CELLS:
            end = self._length if stop == cells else (stop - 1) * self._cell
            yield Burst((start + 1) * self._cell if start else 0, end)

    def _runs(self, sensor: int) -> Iterator[tuple[int, int]]:
        done = 0
        for levels in self._levels():
            on = np.pad(levels[sensor] > self._thresholds[sensor], 1)
            edges = done + np.flatnonzero(on[1:] != on[:-1])
            yield from zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
            done += levels.shape[1]

    def _levels(self) -> Iterator[NDArray[np.int16]]:
        """The running median of the cells: it keeps an edge where it is, and ignores a click."""
        cells, margin = self._length // self._cell, _SMOOTHING // 2
        step = max(256, _CELLS_A_READ // self._sensors)
        for start in range(0, cells, step):
            stop = min(cells, start + step)
            first, last = max(0, start - margin), min(cells, stop + margin)
            self._spool.seek(2 * self._sensors * first)
            data = self._spool.read(2 * self._sensors * (last - first))
            levels = np.frombuffer(data, np.int16).reshape(-1, self._sensors).T
            missing = (margin - (start - first), margin - (last - stop))
            levels = np.pad(levels, ((0, 0), missing), "reflect" if cells > margin else "edge")
            spans = np.lib.stride_tricks.sliding_window_view(levels, _SMOOTHING, axis=1)
            yield np.sort(spans, axis=2)[:, :, margin]


def _cell_powers(tuned: TunedSpan, cell: int) -> Iterator[NDArray[np.float64]]:
    """The power in each cell's bins around 0 Hz, less the bin that holds the receiver's DC."""
    half = CELL_SYMBOLS // 2
    frequencies = np.arange(-half, half + 1)[:cell] / cell
    basis = np.exp(-2j * np.pi * np.arange(cell)[:, None] * frequencies)
    dc = -tuned.signal.center / tuned.signal.symbol_rate / tuned.sps
    if abs(dc) < 0.5:
        spike = np.exp(-2j * np.pi * dc * np.arange(cell))[:, None] / math.sqrt(cell)
        basis -= spike @ (spike.conj().T @ basis)
    held: Samples = np.zeros((len(tuned.lengths), 0), np.complex64)
    for chunk in tuned.chunks(0, tuned.length):
        held = np.concatenate([held, chunk], axis=1)
        count = held.shape[1] // cell
        cells, held = held[:, : count * cell], held[:, count * cell :]
        with np.errstate(all="ignore"):
            powers = np.sum(np.abs(cells.reshape(len(held), count, cell) @ basis) ** 2, axis=2)
        yield powers


def _binned(powers: NDArray[np.float64]) -> NDArray[np.float64]:
    """Decibels as histogram bins. Silence, NaN and infinity are bin 0."""
    with np.errstate(all="ignore"):
        bins = np.round(10 * _BINS_A_DB * np.log10(powers)) + _BINS // 2
    return np.where(np.isfinite(bins), np.clip(bins, 1, _BINS - 1), 0)


def _split(histogram: NDArray[np.int64]) -> tuple[float, float]:
    """The level between off and on, and how far apart the two are (0: one level), in bins.

    It starts between the extremes, where rare bursts put it, and settles between the medians.
    """
    heard = np.concatenate([[0], np.cumsum(histogram[1:])])
    total = int(heard[-1])
    if total < 2 * LEAST_BURST_CELLS:
        return 0.0, 0.0

    def level(rank: float) -> int:
        return int(np.searchsorted(heard, rank, side="right"))

    off, on = level(_LEAST_SHARE_OFF * total / 2), level(total - 2 * LEAST_BURST_CELLS)
    for _ in range(20):
        below = int(heard[(off + on) // 2])
        off, on = level(below / 2), level(min((below + total) / 2, total - 1))
    if below >= _LEAST_SHARE_OFF * total and on - off >= _LEAST_CONTRAST_DB * _BINS_A_DB:
        return (off + on) / 2, on - off
    # A squelch or a simulation leaves exact zeros between bursts. A sensor that dropped out does
    # too, so any sensor that shows real bursts comes first.
    silent = histogram[0] >= _LEAST_SHARE_OFF * histogram.sum()
    return (
        (level(total / 2) - 10 * _BINS_A_DB, _LEAST_CONTRAST_DB * _BINS_A_DB) if silent else (0, 0)
    )
