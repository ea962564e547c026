"""Where a signal is, without knowing its modulation: band, clock, centre, roll-off and bursts."""

from .estimate import EstimationError, SignalParameters, estimate_parameters

__all__ = ["EstimationError", "SignalParameters", "estimate_parameters"]
