"""The input streams as they came, kept for as long as they may have to be read again."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .buffer import SampleBuffer, Samples
from .keys import RADIO_TAGS, RX_RATE
from .tags import Tag


class Intake:
    def __init__(self, num_sensors: int) -> None:
        self.buffers = [SampleBuffer() for _ in range(num_sensors)]
        self.floors = [0] * num_sensors  # each stream's oldest sample that is sure to be here
        self._tags: list[Tag] = []
        self._standing: dict[tuple[int, str], Tag] = {}  # each radio's latest older tags

    @property
    def ends(self) -> list[int]:
        return [buffer.end for buffer in self.buffers]

    def push(self, chunks: Sequence[Samples], tags: Iterable[Tag], keep: Sequence[int]) -> None:
        """Add a chunk to each stream, and forget what lies before its sample `keep`."""
        for sensor, (buffer, chunk) in enumerate(zip(self.buffers, chunks, strict=True)):
            buffer.append(chunk, keep[sensor])
            self.floors[sensor] = max(self.floors[sensor], min(keep[sensor], buffer.end))
        self._tags += tags
        if self._tags:
            for tag in self._tags:
                if tag.offset < self.floors[tag.sensor] and tag.key in RADIO_TAGS:
                    self._standing[tag.sensor, tag.key] = tag
            self._tags = [tag for tag in self._tags if tag.offset >= self.floors[tag.sensor]]

    def tags(self) -> list[Tag]:
        """All that a reader who starts at `floors` needs to know."""
        return [*self._standing.values(), *self._tags]

    def tagged_rate(self) -> float | None:
        rates = [tag.value for tag in self.tags() if tag.key == RX_RATE]
        return next((rate for rate in rates if isinstance(rate, (int, float)) and rate > 0), None)

    def read(self, starts: Sequence[int], length: int) -> Samples:
        """`length` samples of each stream that has them."""
        rows = [
            buffer.view(start, start + length)
            for buffer, floor, start in zip(self.buffers, self.floors, starts, strict=True)
            if floor <= start and start + length <= buffer.end
        ]
        return np.array(rows, np.complex64).reshape(len(rows), length)
