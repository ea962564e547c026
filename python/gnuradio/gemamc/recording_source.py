"""Plays a recording into a flowgraph, one stream a sensor."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt

from gemamc import checks
from gemamc.recordings import open_recording
from gemamc.recordings.opening import PathName
from gemamc.recordings.recording import sensors_of, span_of
from gemamc.stream.keys import RX_FREQ, RX_RATE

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
        except ValueError:
            recording.close()
            raise
        super().__init__("recording_source", [], [np.complex64] * outputs)
        self._repeat = bool(repeat)
        self._position = self._first
        self._frequencies: dict[int, float] = {}
        self._rate_is_told = False
        for note in recording.notes:
            self.log("warn", note)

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
        if self._position == self._stop:
            if not self._repeat:
                return WORK_DONE
            self._position = self._first
        count = min(len(outputs[0]), self._stop - self._position)
        samples = self._recording.read(self._position, count)
        for port, output in enumerate(outputs):
            output[:count] = samples[port]
            self._tag(port, count)
        self._rate_is_told = True
        self._position += count
        return count

    def _tag(self, port: int, count: int) -> None:
        """Mark the rate and each retune, as a radio's source block does."""
        written = self.nitems_written(port)
        if not self._rate_is_told and (rate := self.sample_rate()):
            self.add_item_tag(port, written, pmt.intern(RX_RATE), pmt.from_double(rate))
        source = sensors_of(self._recording)[port].source
        for at, frequency in source.tunings(self._position, self._position + count):
            if frequency != self._frequencies.get(port, math.nan):
                self._frequencies[port] = frequency
                offset = written + at - self._position
                self.add_item_tag(port, offset, pmt.intern(RX_FREQ), pmt.from_double(frequency))
