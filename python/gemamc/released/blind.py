"""`gemamc.blind`. Blind estimation is in `gemamc.acquire`."""

from gemamc.acquire import (
    EstimationError,
    FoundSignal,
    SignalParameters,
    estimate_parameters,
    find_signal,
)

__all__ = [
    "EstimationError",
    "FoundSignal",
    "SignalParameters",
    "estimate_parameters",
    "find_signal",
]
