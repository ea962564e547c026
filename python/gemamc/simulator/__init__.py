"""One emitter heard by several sensors, by the paper's equation (1) and with real radios' faults.

`simulate` gives one window, `Source` an endless stream, and `Channel` carries your own symbols.
All three take the keywords of `Scenario`.
"""

from .channel import Channel
from .fading import Truth
from .scenario import Scenario
from .source import SimulatedWindow, Source, simulate
from .waveforms import OTHER_SIGNALS

__all__ = ["OTHER_SIGNALS", "Channel", "Scenario", "Source", "Truth", "SimulatedWindow", "simulate"]
