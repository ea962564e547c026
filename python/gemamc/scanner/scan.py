"""Scans a recording, or samples in memory."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..decision import UNKNOWN
from ..recordings import Recording
from ..recordings.recording import CHUNK_SAMPLES, Piece, blocks
from ..stream.lane import Lane
from ..stream.playback import play
from ..stream.receiver import Report
from .found import CHANGE, END, ScannedSignal, SignalEvent
from .options import DEFAULT_MAX_SIGNALS, ScanOptions
from .scanner import Scanner


def scan(
    source: Recording | ArrayLike,
    sample_rate: float | None = None,
    *,
    frequency: float | None = None,
    candidates: Any = "all",
    max_signals: int = DEFAULT_MAX_SIGNALS,
    report: Report | None = None,
) -> list[ScannedSignal]:
    """Find and name every signal. Each burst is one entry, in order of start and then of centre.

    Args:
        source: What `open_recording` returns, or samples of shape (sensors, n) or (n,).
        sample_rate: In Hz. A recording may know its own.
        frequency: The tuning in Hz, if the recording does not give it.
        candidates: As for `Classifier`.
        max_signals: Where more are on at once, the strongest are taken.
        report: Is told of that and of anything else that was left out. The default is a warning.
    """
    if isinstance(source, Recording):
        sample_rate = source.sample_rate if sample_rate is None else sample_rate
        sensors, pieces = source.num_sensors, blocks(source)
    else:
        rows = _checked(source)
        starts = range(0, rows.shape[1], CHUNK_SAMPLES)
        sensors = len(rows)
        pieces = (Piece(list(rows[:, at : at + CHUNK_SAMPLES]), []) for at in starts)
    if sample_rate is None:
        raise ValueError("scan needs a sample_rate, and the samples do not give one")
    given = {"frequency": frequency, "candidates": candidates, "max_signals": max_signals}
    options = ScanOptions(sensors, sample_rate, **given, is_file=True)
    scanner = Scanner(options, report or (lambda text: warnings.warn(text, stacklevel=2)))
    return sorted(scanned(scanner, pieces), key=lambda one: (one.start, one.center))


def scanned(scanner: Scanner, pieces: Iterable[Piece]) -> Iterator[ScannedSignal]:
    """The signals as each ends. A sensor whose file has ended is silent while others go on."""
    return finished(play(scanner, _padded(pieces, scanner.windower.lanes)))


def _padded(pieces: Iterable[Piece], lanes: list[Lane]) -> Iterator[Piece]:
    for rows, tags in pieces:
        longest = max(map(len, rows))
        yield Piece(
            [np.pad(row, (0, longest - len(row))) if len(row) < longest else row for row in rows],
            tags,
        )
    # Time stamps may have put the end of one file before that of another.
    end = max(lane.reach for lane in lanes)
    while any(counts := [min(max(0, end - lane.reach), CHUNK_SAMPLES) for lane in lanes]):
        yield Piece([np.zeros(count, np.complex64) for count in counts], [])


def finished(events: Iterable[SignalEvent]) -> Iterator[ScannedSignal]:
    """Each signal when it ends. One that changes its modulation is given once for each."""
    latest: dict[int, ScannedSignal] = {}
    for kind, signal in events:
        before = latest.pop(signal.id, signal)
        if kind == CHANGE and signal.start > before.start and before.modulation != UNKNOWN:
            yield dataclasses.replace(before, duration=signal.start - before.start)
        if kind == END:
            yield signal
        else:
            latest[signal.id] = signal


def _checked(samples: ArrayLike) -> Any:
    rows = np.atleast_2d(samples)
    if rows.ndim != 2 or rows.dtype.kind not in "iufc" or len(rows) > checks.MAX_SENSORS:
        raise ValueError(
            "scan takes what open_recording returns, or numbers of shape (sensors, samples) with "
            f"at most {checks.MAX_SENSORS} sensors, not {rows.dtype} of shape {rows.shape}"
        )
    return rows
