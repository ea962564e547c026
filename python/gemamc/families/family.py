"""The interface between `Classifier` and a family of modulations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from ..decision import SensorEstimate
from ..kernels.jit import Array
from .observation import Observation

Memory = Mapping[type, Any]
"""What each family carries from one window of a stream to the next."""


class Assessment(NamedTuple):
    """What one family makes of one window."""

    scores: dict[str, float]
    """By name, the log-likelihood ratio in nats against Gaussian noise of the signal's power and
    spectrum. Each is averaged over the model's unknowns, so it has paid for its freedom."""
    best: str
    """The name with the highest score, which the fields below describe."""
    heard: bool
    """Whether the window holds more than noise."""
    objection: str | None
    """Why `best` does not describe the signal, in words that a user can act on."""
    snr_db: float
    """Of the combined sensors."""
    sensors: dict[int, SensorEstimate]
    """Those in use, by their entry in `Observation.sensors`."""
    symbols: Array
    """complex64 (N,), the most probable symbols; empty where the family has none."""
    combined: Array
    """complex64, the fused sensors on the scale of `symbols`."""
    parameters: dict[str, float]
    memory: Any = None
    """Handed back with a later window of the same stream. Never changed once returned."""


class Family(Protocol):
    """Modulations that share one model. It holds no state, as threads share it."""

    def assess(self, window: Observation, rivals: Sequence[Assessment], memory: Any) -> Assessment:
        """Score the family's candidates on `window`.

        `rivals` are the answers of the families asked before. Their alignment of the sensors may
        be reused, and a family that cannot beat them may stop early. `memory` is this family's
        own from an earlier window, or None.
        """
