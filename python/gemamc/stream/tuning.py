"""Carries the input streams to a windower, tuned and decimated, and its counts back."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..dsp.tuner import Tuner
from . import keys
from .buffer import Samples
from .intake import Intake
from .options import Signal
from .tags import Tag, time_of


class Tuning:
    """Sensor l's output sample k lies on its input sample `bases[l] + k * decimation`.

    Args:
        starts: Each stream's sample at the first window. A stream that has not come that far
            is taken from where it is, with a lag.
        signal: None passes the samples on unchanged.
    """

    def __init__(
        self,
        intake: Intake,
        starts: Sequence[int],
        signal: Signal | None,
        sample_rate: float | None,
    ) -> None:
        self._intake = intake
        self._tuners: list[Tuner] = []
        if signal:
            self._tuners = [Tuner(signal.sps, 1, signal.center * signal.sps) for _ in starts]
        self.decimation = self._tuners[0].decimation if signal else 1
        self.sps = self._tuners[0].sps if signal else None
        self.delay = math.ceil(self._tuners[0].reach / self.decimation) if signal else 0
        self._sample_rate = sample_rate or intake.tagged_rate()
        missing = [max(start - end, 0) for start, end in zip(starts, intake.ends, strict=True)]
        self.lags = [count // self.decimation for count in missing]
        self.bases = [s - lag * self.decimation for s, lag in zip(starts, self.lags, strict=True)]
        self.fed = list(self.bases)
        self._advanced = [0] * len(starts)  # outputs that `flush` has given ahead of time

    @property
    def backlogs(self) -> list[int]:
        """Each stream's samples that have come in and are not yet tuned."""
        return [max(end - fed, 0) for end, fed in zip(self._intake.ends, self.fed, strict=True)]

    def chunks(self, most: int | None = None) -> list[Samples]:
        """The output for the input that is new in the intake, tuning at most `most` a stream."""
        chunks = []
        for sensor, buffer in enumerate(self._intake.buffers):
            chunk = buffer.view(min(self.fed[sensor], buffer.end), buffer.end)
            chunk = chunk[:most] if self._tuners else chunk
            self.fed[sensor] += len(chunk)
            if self._tuners and len(chunk):
                chunk = self._unseen(sensor, self._tuners[sensor].process(chunk)[0])
            chunks.append(chunk)
        return chunks

    def flush(self) -> list[Samples]:
        """The outputs that wait on later input, as if the streams ended here."""
        chunks = []
        for sensor, tuner in enumerate(self._tuners):
            tail = copy.copy(tuner).flush().ravel()
            chunks.append(_finite(tail[self._advanced[sensor] :]))
            self._advanced[sensor] = len(tail)
        return chunks

    def tags(self, tags: Iterable[Tag]) -> list[Tag]:
        return [self._moved(tag) for tag in tags]

    def input_samples(self, outputs: Iterable[int]) -> list[int]:
        """Each stream's output sample number, as an input sample number."""
        return [base + k * self.decimation for base, k in zip(self.bases, outputs, strict=True)]

    def restore(self, message: dict[str, Any]) -> None:
        """Put a message's counts and gains in terms of the input streams."""
        if self.decimation == 1 and not any(self.bases):
            return
        offset = message[keys.OFFSET]
        firsts = self.input_samples(offset + shift for shift in message[keys.SHIFTS])
        offset = message[keys.OFFSET] = self.bases[0] + offset * self.decimation
        message[keys.SHIFTS] = [first - offset for first in firsts]
        for sensor in message["sensors"]:
            sensor["gain"] *= math.sqrt(self.decimation)

    def _unseen(self, sensor: int, output: Samples) -> Samples:
        seen = min(self._advanced[sensor], len(output))
        self._advanced[sensor] -= seen
        return _finite(output[seen:])

    def _moved(self, tag: Tag) -> Tag:
        count = tag.offset - self.bases[tag.sensor]
        offset = -(-count // self.decimation)
        value = tag.value
        if tag.key == keys.RX_RATE and isinstance(value, (int, float)) and value > 0:
            self._sample_rate = self._sample_rate or value
            value = value / self.decimation
        elif tag.key == keys.RX_TIME and self._sample_rate and (time := time_of(value)):
            later = (offset * self.decimation - count) / self._sample_rate
            value = (time.whole, time.fraction + later)
        return Tag(tag.sensor, offset, tag.key, value)


def _finite(output: Samples) -> Samples:
    """The filter spreads a NaN into the neighbouring windows, which zeros do not spoil."""
    return np.where(np.isfinite(output), output, np.complex64(0))
