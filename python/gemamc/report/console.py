"""The terminal: lines of text, notes, and a progress bar."""

from __future__ import annotations

import sys
from typing import IO, Any

from ..text import encodable, printable


class Console:
    """Lines of text, and a progress bar on standard error when that is a terminal."""

    def __init__(self, show_progress: bool | None) -> None:
        self._wanted = sys.stderr.isatty() if show_progress is None else show_progress
        self._bar: Any = None

    def progress(self, stage: str, done: float | None) -> None:
        if done is None or not self._wanted:
            return
        if self._bar is None or self._bar.desc != stage:
            self.close()
            try:
                from tqdm import tqdm
            except ImportError:  # an install by CMake brings no Python packages
                self._wanted = False
                return
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(desc=stage, total=1.0, leave=False, bar_format=layout, miniters=0)
        self._bar.update(max(0.0, min(done, 1.0) - self._bar.n))

    def line(self, text: str = "", stream: IO[str] | None = None) -> None:
        stream = stream or sys.stdout
        text = encodable(printable(text), stream)
        if self._bar is not None and stream.isatty():
            self._bar.write(text, stream)
        else:
            print(text, file=stream, flush=True)

    def note(self, text: str) -> None:
        self.line(f"gemamc: {text}", sys.stderr)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
