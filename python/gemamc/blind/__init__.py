"""Finds a signal's symbol rate, centre and roll-off without knowing its modulation."""

from .estimate import EstimationError, SignalParameters, estimate_parameters
from .follower import CenterFollower

__all__ = ["CenterFollower", "EstimationError", "SignalParameters", "estimate_parameters"]
