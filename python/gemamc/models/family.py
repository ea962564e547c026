"""What a family of modulations is: its descriptor, and what it says of a window."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..decision import SensorEstimate
from ..kernels.jit import Array
from ..measure import Given, Measurements, Signal
from .baseband import FusedSignal

NOT_A_CANDIDATE = "it is {}, which is not among the candidates: add it"
DECISIVE = 3.0  # nats, 20 to 1, that one of two nearly equal waveforms needs to be named
MISFIT = "{} fits best, but poorly: multipath or another signal may lie on top of it"
_EXACT = 0.01  # of the signal, left unexplained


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
    """If set, the evidence is that of a hypothesis without a name, and this says what was seen.
    Its scores are those of the nearest names, or of "" if none is near."""
    unexplained: float = 1.0
    """As in `Match`."""
    cfo: float = 0.0
    delay: float = 0.0

    @property
    def is_exact(self) -> bool:
        """Whether it has a name, and leaves only noise."""
        return not self.objection and self.unexplained < _EXACT

    @property
    def best(self) -> str:
        return max(self.scores, key=self.scores.__getitem__)

    @property
    def evidence(self) -> float:
        return max(self.scores.values())

    def raise_to(self, evidence: float) -> None:
        """Take the evidence of another form of the same hypothesis, if that has more."""
        lift = max(0.0, evidence - self.evidence)
        self.scores = {name: score + lift for name, score in self.scores.items()}


class Quantity(NamedTuple):
    """A parameter, as a user sees it."""

    label: str
    unit: str = ""
    """It is "Hz" for one that counts in symbol rates, and "s" for one that counts in symbols."""
    physical: str = ""
    """The key under which a result gives it again in that unit."""


class Family:
    """Modulations that share one model. It holds no state, as threads share it."""

    names: tuple[str, ...] = ()
    synonyms: Mapping[str, str] = {}
    """Other names that a user may give, each with the name that it means."""
    points: Mapping[str, Array] = {}
    """By name, the values that its symbols take. A name without any has no symbols."""
    has_carrier = False
    """Whether its carrier is a spectral line. At 0 Hz the others take one for a DC offset."""
    idle: tuple[str, ...] = ()
    """The names that carry no message, and that any transmitter may send between its messages."""
    longest_gap = 0
    """The symbols for which its power may fall within a burst."""
    imitated_up_to = 0.12
    """The most nats per symbol that a constellation in a flat channel gains on its signals."""
    tracker: str | None = None
    """Which of the demodulator's trackers follows it."""
    plots: Mapping[str, str] = {}
    """By name, the title of a plot that suits `combined` better than a constellation diagram.
    It is a histogram if the name has points, and otherwise a trace."""
    quantities: Mapping[str, Quantity] = {}
    """How to show its `Explanation.parameters`, by key. The others are only reported."""

    def suggest(self, measured: Measurements) -> Iterator[Signal]:
        """The symbol rates and centres at which it is worth fitting, the likeliest first."""
        if not self.names:
            return
        if not self.points or measured.sps:
            yield measured.unclocked()
            return
        yield from filter(None, [measured.pulse_shaped])
        for clocks in (measured.amplitude_clocks(), measured.frequency_clocks()):
            yield from (measured.clocked(rate) for _, rate in zip(range(2), clocks, strict=False))

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        """A quick test of a signal that `linear` has classified: might it be this family?"""
        return True

    def explain(self, signal: FusedSignal) -> Explanation | None:
        """Fit the model. None says that it is hopeless."""
        raise NotImplementedError

    def refine(self, signal: FusedSignal, leader: Explanation) -> Explanation | None:
        """Fit a costlier form of the model, if it could do better than the `leader` so far."""
        return None

    def relocate(self, rows: Array, signal: Signal, given: Given) -> Signal:
        """`signal`, or an equivalent waveform at another rate or centre, if that is likelier.

        `rows` are (sensors, n) samples that have been tuned to its centre.
        """
        return signal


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
