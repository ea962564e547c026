"""The part of a recording that is to be classified, as recorded and as tuned."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..blind import SignalParameters
from ..dsp.tuner import Tuner
from ..recordings.recording import Recording, chunk_length, padded, sensors_of
from ..recordings.source import Samples

_DC_PARTS = 16
_DC_SIGNIFICANT = 8.0  # times the variance of the mean

Progress = Callable[[str, float], None]
"""Is told a stage's name, and the share of it that is done."""


@dataclass(frozen=True, eq=False)
class Span:
    """Samples `first` to `stop` of a recording."""

    recording: Recording
    sample_rate: float
    first: int
    stop: int
    dc: Samples | None = None
    """A constant to take from each sensor, shape (sensors, 1)."""

    @property
    def length(self) -> int:
        return self.stop - self.first

    @property
    def lengths(self) -> list[int]:
        """Each sensor's. A longer file goes on: its radio may have started earlier."""
        to_the_end = self.stop == self.recording.num_samples
        ends = [sensor.source.length for sensor in sensors_of(self.recording)]
        return [(end if to_the_end else self.stop) - self.first for end in ends]

    def chunks(self, start: int, stop: int) -> Iterator[Samples]:
        """Counted from `first`; what lies outside the files is zero."""
        step = chunk_length(self.recording)
        for at in range(start, stop, step):
            chunk = padded(self.recording, self.first + at, min(step, stop - at))
            yield chunk if self.dc is None else chunk - self.dc

    def without_dc(self, excerpt: Samples) -> Span:
        """Less the DC spike that `excerpt` shows. Once tuned, a spike is a carrier inside the
        band, and a weak one cannot be told from the signal within a single window."""
        if excerpt.shape[1] < _DC_PARTS:
            return self
        with np.errstate(all="ignore"):
            parts = np.array_split(excerpt, _DC_PARTS, axis=1)
            means = np.array([part.mean(axis=1, dtype=np.complex128) for part in parts])
            dc = means.mean(axis=0)
            is_spike = np.abs(dc) ** 2 > _DC_SIGNIFICANT * means.var(axis=0) / _DC_PARTS
        return replace(self, dc=np.where(is_spike, dc, 0).astype(np.complex64)[:, None])


class TunedSpan:
    """A span at a few samples a symbol, with the signal at 0 Hz.

    The scale keeps the recording's own gain and per-sample noise power.
    """

    def __init__(self, span: Span, signal: SignalParameters) -> None:
        self.span, self.signal = span, signal
        # A real signal at 0 Hz is its own mirror image.
        self.is_audio = not span.recording.is_complex and signal.center != 0
        tuner = self._tuner()
        self.decimation, self.sps = tuner.decimation, tuner.sps
        self.lengths = [-(-length // self.decimation) for length in span.lengths]
        self.length = min(self.lengths)

    def chunks(self, start: int, stop: int) -> Iterator[Samples]:
        tuner = self._tuner()
        scale = np.float32(math.sqrt(self.decimation) / (2 if self.is_audio else 1))
        settling = math.ceil(tuner.reach / self.decimation)
        first, last = (start - settling) * self.decimation, (stop - 1) * self.decimation
        for chunk in self.span.chunks(first, last + tuner.reach + 1):
            tuned = tuner.process(chunk)
            tuned, settling = tuned[:, settling:], max(0, settling - tuned.shape[1])
            if tuned.size:
                with np.errstate(over="ignore", invalid="ignore"):
                    tuned = tuned * scale
                yield tuned

    def read(self, start: int, count: int) -> Samples:
        return np.concatenate(list(self.chunks(start, start + count)), axis=1)

    def _tuner(self) -> Tuner:
        signal = self.signal
        return Tuner(self.span.sample_rate, signal.symbol_rate, signal.center, real=self.is_audio)
