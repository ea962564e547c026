"""Where a signal is, without knowing its modulation: band, clock, centre, roll-off and bursts."""

from .estimate import SignalParameters
from .parameters import FoundSignal, estimate_parameters, find_signal
from .spectrum import EstimationError

__all__ = [
    "EstimationError",
    "FoundSignal",
    "SignalParameters",
    "estimate_parameters",
    "find_signal",
]
