"""The interface between `Classifier` and a family of modulations."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..decision import SensorEstimate
from ..kernels.jit import Array
from .baseband import FusedSignal
from .evidence import SIGNIFICANT

TWIN_SHARE = 0.4  # for `Explanation.replaces`, where the fit itself shows which is meant
TWIN_ODDS = 3.0  # nats, 20 to 1, that one of two nearly equal waveforms needs to be named
_EXACT = 0.01  # of the signal, left unexplained
NOT_A_CANDIDATE = "it is {}, which is not among the candidates: add it, or choose all"
MISFIT = "{} fits best, but poorly: another signal or strong echoes may lie on top of it"


@dataclass(eq=False)
class Explanation:
    """What one family makes of one window."""

    scores: dict[str, float]
    """By name, the log-likelihood ratio in nats against Gaussian noise of the same spectrum, less
    the cost of the model's symbols and unknowns. `evidence` has the means to measure it."""
    snr: float
    """Es/N0, as a ratio. 0 says that the window holds only noise."""
    combined: Array
    """One value per symbol: the soft symbols, or else the demodulated message."""
    symbols: Array = field(default_factory=lambda: np.zeros(0))
    """The most probable symbols, where the family has any."""
    parameters: dict[str, float] = field(default_factory=dict)
    objection: str | None = None
    """Why the signal is not what it scores as, in words that a user can act on."""
    is_nameless: bool = False
    """Whether the model holds, and the objection is only that no name covers it."""
    unexplained: float = 1.0
    """As in `Match`."""
    cfo: float = 0.0
    delay: float = 0.0
    also: tuple[str, ...] = ()
    """Less specific names that are true as well, in order: MSK is also 2FSK."""
    replaces: dict[str, float] = field(default_factory=dict)
    """Less specific models of the same waveform, each with the share of its score that is enough
    to beat it. They have more freedom, and so soak up a transmitter's faults."""

    @property
    def is_in_doubt(self) -> bool:
        return bool(self.objection) and not self.is_nameless

    @property
    def is_exact(self) -> bool:
        return not self.objection and self.unexplained < _EXACT and self.evidence > SIGNIFICANT

    @property
    def best(self) -> str:
        return max(self.scores, key=self.scores.__getitem__)

    @property
    def evidence(self) -> float:
        return max(self.scores.values())


class Family:
    """Modulations that share one model. It holds no state, as threads share it."""

    names: tuple[str, ...] = ()

    has_carrier = False
    """Whether its carrier is a spectral line. At 0 Hz the others take one for a DC offset."""
    twins: tuple[str, ...] = ()
    """Constellations that can fit its signals perfectly, so that it must always be asked."""
    passes_for_qam = False
    """Whether noisy QAM fits it with no sign of a misfit. It is then asked even as no candidate."""
    is_last_resort = False
    """Whether it is asked only where no other family explains the window down to the noise."""

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        """A quick look at a signal that `linear` has already named: might it be this family?"""
        return True

    def explain(self, signal: FusedSignal) -> Explanation | None:
        """Fit the model. None says that it is hopeless."""
        raise NotImplementedError


class Assessment(NamedTuple):
    """An answer for one window, with each sensor's channel. The linear family fits those itself."""

    scores: dict[str, float]
    """As in `Explanation`."""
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
    is_steady: bool = False
    """Whether the envelope is steadier than `best` would make it."""
    unnamed: float = -math.inf
    """The best unnamed hypothesis's log evidence plus its log prior, on the scale of `scores`."""
