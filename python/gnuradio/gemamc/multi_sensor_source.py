"""A simulated emitter, as several sensors hear it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gemamc.simulator import Source
from gemamc.simulator.emitters import Modulations

from ._simulation import SimulationBlock


class multi_sensor_source(SimulationBlock):
    """Random symbols through the paper's channel, with one endless output a sensor.

    Args:
        num_sensors: the number of outputs.
        modulation: a name, several that take turns, or a mapping of names to points. Any
            candidate is a name, and so are "noise", "tone" and "FSK".
        sps: samples per symbol: any real number above 1, or 1 for bare symbols.
        snr_db: mean Es/N0, for all sensors or for each.
        dwell: fading blocks that each of several modulations lasts.
        tag_key: key of the tag that holds each fading block's true values; None for no tags.
        settings: any other keyword of `gemamc.simulator.Scenario`.
    """

    def __init__(
        self,
        num_sensors: int = 1,
        modulation: Modulations = "QPSK",
        sps: float = 4,
        snr_db: float | Sequence[float] = 10.0,
        *,
        dwell: int = 1,
        tag_key: str | None = "truth",
        **settings: Any,
    ) -> None:
        source = Source(
            modulation, dwell=dwell, num_sensors=num_sensors, sps=sps, snr_db=snr_db, **settings
        )
        super().__init__("multi_sensor_source", [], source, tag_key)

    def set_modulation(self, modulation: Modulations) -> None:
        self.configure(modulation=modulation)
