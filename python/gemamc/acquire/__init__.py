"""Blind estimation: which signal to take, and its centre, bandwidth and symbol rate.

emitters     the detector's boxes, grouped by transmitter and ranked
occupancy    where in or about a box the transmitter is modulated
trials       one family, fitted at one rate and centre
reading      one box: measure it, fit what each family suggests, and keep the likeliest
search       the signal to take from a stretch of samples
schedule     on a stream: how much to examine, and when to search again
parameters   the same for a script, in its own units
"""

from .parameters import FoundSignal, SignalParameters, estimate_parameters, find_signal
from .search import EstimationError

__all__ = [
    "EstimationError",
    "FoundSignal",
    "SignalParameters",
    "estimate_parameters",
    "find_signal",
]
