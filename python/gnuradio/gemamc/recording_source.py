"""Plays a recording into a flowgraph, one stream per sensor."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pmt

from gemamc import checks
from gemamc.recordings import open_recording
from gemamc.recordings.opening import PathName
from gemamc.recordings.recording import blocks, span_of
from gemamc.stream.keys import RX_RATE, RX_TIME

from ._block import WORK_DONE, Block


class recording_source(Block):
    """The channels of one or several files, as complex streams. It does not throttle.

    Args:
        paths: a file or a list of files, in any format that `gemamc classify` reads.
        num_sensors: the number of outputs, which play the first channels; None for all.
        repeat: start again at the end, instead of ending the flowgraph.
        start: seconds to skip.
        duration: seconds to play; None plays to the end.
        options: keywords of `gemamc.open_recording`, such as `sample_rate` and `format`.
    """

    def __init__(
        self,
        paths: PathName | Iterable[PathName],
        num_sensors: int | None = None,
        *,
        repeat: bool = False,
        start: float = 0.0,
        duration: float | None = None,
        **options: Any,
    ) -> None:
        self._recording = recording = open_recording(paths, **options)
        try:
            outputs = recording.num_sensors
            if num_sensors is not None:
                outputs = checks.integer(
                    "num_sensors, for this recording,", num_sensors, 1, outputs
                )
            self._first, self._stop = span_of(recording, start, duration)
            if repeat and not recording.seekable:
                raise ValueError("repeat cannot play a pipe or a compressed file again")
        except ValueError:
            recording.close()
            raise
        super().__init__("recording_source", [], [np.complex64] * outputs)
        self._repeat = bool(repeat)
        self._outputs = outputs
        self._pieces = self._all_pieces()
        self._waiting: list[Any] = [[]]
        self._notes_told = 0
        self._tell_notes()

    def sample_rate(self) -> float | None:
        """The recording's rate in Hz, if it is known."""
        return self._recording.sample_rate

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        try:
            return self._play(output_items)
        except Exception as error:  # An exception here would leave run() hanging.
            self.log("error", f"stopping: {error}")
            return WORK_DONE

    def _play(self, outputs: list[Any]) -> int:
        if not len(self._waiting[0]):
            self._waiting = next(self._pieces, [[]])
            self._tell_notes()
        count = min(len(outputs[0]), len(self._waiting[0]))
        for output, row in zip(outputs, self._waiting, strict=False):
            output[:count] = row[:count]
        self._waiting = [row[count:] for row in self._waiting]
        return count or WORK_DONE

    def _all_pieces(self) -> Iterator[list[Any]]:
        """Rows of equal length. Their tags are added as a radio's source block would add them."""
        if rate := self.sample_rate():
            for port in range(self._outputs):
                self._tag(port, 0, RX_RATE, rate)
        while True:
            origin = self.nitems_written(0)
            for rows, tags in blocks(self._recording, self._first, self._stop):
                count = min(map(len, rows[: self._outputs]))
                for port, offset, key, value in tags:
                    if port < self._outputs:
                        self._tag(port, origin + offset, key, value)
                yield [row[:count] for row in rows[: self._outputs]]
            if not self._repeat:
                return

    def _tag(self, port: int, offset: int, key: str, value: Any) -> None:
        if key == RX_TIME:
            whole, fraction = value
            value = pmt.make_tuple(pmt.from_uint64(whole % 2**64), pmt.from_double(fraction))
        else:
            value = pmt.from_double(value)
        self.add_item_tag(port, offset, pmt.intern(key), value)

    def _tell_notes(self) -> None:
        for note in self._recording.notes[self._notes_told :]:
            self.log("warn", note)
        self._notes_told = len(self._recording.notes)
