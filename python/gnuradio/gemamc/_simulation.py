"""What the two simulation blocks share: outputs with truth tags, and run-time changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gemamc.simulator import Channel, Source

from ._block import WORK_DONE, Configurable


class SimulationBlock(Configurable):
    """Sends what a simulator makes to one port per sensor."""

    def __init__(
        self, name: str, in_sig: list[Any], simulator: Source | Channel, tag_key: str | None
    ) -> None:
        if tag_key is not None and not isinstance(tag_key, str):
            raise ValueError(f"tag_key must be text or None, not {tag_key!r}")
        out_sig = [np.complex64] * simulator.scenario.num_sensors
        super().__init__(name=name, in_sig=in_sig, out_sig=out_sig)
        self._simulator = simulator
        self._tag_key = pmt.intern(tag_key) if tag_key else None
        self._sent = 0  # unlike nitems_written(), this goes on counting in a new flowgraph

    def configure(self, **changes: Any) -> None:
        """Change any keywords from the next fading block on. A ValueError changes nothing."""
        self._simulator.update(**changes)

    def set_snr_db(self, snr_db: float | Sequence[float]) -> None:
        self.configure(snr_db=snr_db)

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        try:
            return self._work(input_items, output_items)
        except Exception as error:  # An exception here would leave run() hanging.
            self.log("error", f"stopping: {error!r}")
            return WORK_DONE

    def _work(self, input_items: list[Any], output_items: list[Any]) -> int:
        samples, truths = self._simulator.read(len(output_items[0]))
        for sensor, (output, row) in enumerate(zip(output_items, samples, strict=True)):
            output[: row.size] = row
            for truth in truths if self._tag_key is not None else ():
                value = pmt.to_pmt(truth.for_sensor(sensor))
                offset = self.nitems_written(sensor) + truth.offset - self._sent
                self.add_item_tag(sensor, offset, self._tag_key, value)
        self._sent += samples.shape[1]
        return samples.shape[1]
