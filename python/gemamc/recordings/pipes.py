"""Samples that can be read only forwards: standard input, a FIFO, a compressed file."""

from __future__ import annotations

from pathlib import Path
from typing import IO

from .source import Encoding, Options, Samples, Source

STANDARD_INPUT = Path("-")
_SKIP_BYTES = 1 << 20


class Piped(Source):
    """Frames of one sample for each channel, until `stream`, which this then owns, ends."""

    def __init__(
        self, path: Path, stream: IO[bytes], encoding: Encoding, channels: int, options: Options
    ) -> None:
        super().__init__(path, channels, None, encoding.is_complex)
        self.encoding, self._stream, self._options = encoding, stream, options
        self.frame_bytes = encoding.sample_bytes * channels
        self._position = 0

    def read(self, start: int, count: int) -> Samples:
        if start < self._position:
            raise ValueError(f"{self.path}: can be read only once")
        step = max(1, _SKIP_BYTES // self.frame_bytes)
        while self._position < start and self._take(min(step, start - self._position)):
            pass
        return self.encoding.decode(self._take(count)).reshape(-1, self.channels).T

    def close(self) -> None:
        self._stream.close()

    def _take(self, count: int) -> bytes:
        data = self._stream.read(count * self.frame_bytes)
        frames, extra = divmod(len(data), self.frame_bytes)
        if extra:
            self._options.notes.append(f"{self.path}: ended {extra} bytes into a sample")
        self._position += frames
        return data[: frames * self.frame_bytes]
