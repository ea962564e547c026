"""The paper's equation (1) for a stream of the user's symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gemamc.simulator import Channel

from ._simulation import SimulationBlock


class rrc_asynchronous_channel(SimulationBlock):
    """Symbols in; out, each sensor's samples with its own gain, phase, delay and noise.

    Symbol n peaks at sample (span / 2 + n + delay) * sps.

    Args:
        num_sensors: the number of outputs.
        sps: samples per symbol: any real number above 1, or 1 for bare symbols.
        snr_db: mean Es/N0 for symbols of unit energy, for all sensors or for each.
        tag_key: key of the tag that holds each fading block's true values; None for no tags.
        settings: any other keyword of `gemamc.simulator.Scenario`, such as fixed `gains`,
            `phases` and `delays`.
    """

    def __init__(
        self,
        num_sensors: int = 1,
        sps: float = 4,
        snr_db: float | Sequence[float] = 10.0,
        *,
        tag_key: str | None = "truth",
        **settings: Any,
    ) -> None:
        channel = Channel(num_sensors=num_sensors, sps=sps, snr_db=snr_db, **settings)
        super().__init__("rrc_asynchronous_channel", [np.complex64], channel, tag_key)
        self._channel = channel
        self._holds_samples = False
        self.set_relative_rate(1 / channel.scenario.step)

    def configure(self, **changes: Any) -> None:
        super().configure(**changes)
        self.set_relative_rate(1 / self._channel.scenario.step)  # it places the input's tags

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing gets us called after the input has ended, so no sample is lost.
        return [0 if self._holds_samples else 1] * ninputs

    def _work(self, input_items: list[Any], output_items: list[Any]) -> int:
        room = len(output_items[0])
        if not self._holds_samples:
            symbols = input_items[0][: int(room * self._channel.scenario.step) + 1]
            self._channel.write(symbols)
            self.consume_each(len(symbols))
        count = super()._work(input_items, output_items)
        self._holds_samples = count == room
        return count
