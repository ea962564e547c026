"""Modulation classification from several unsynchronised radios, by generalized EM."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .acquire import EstimationError, SignalParameters, estimate_parameters
    from .candidates import constellation
    from .classifier import Classifier
    from .decision import Decision, SensorEstimate
    from .dsp.tuner import Tuner
    from .recordings import open_recording
    from .scanner.found import ScannedSignal
    from .scanner.scan import scan
    from .simulator import simulate

__version__ = "0.2.0"

# The import paths of earlier releases lead into one folder of re-exports.
__path__.append(os.path.join(os.path.dirname(__file__), "released"))
__all__ = [
    "Classifier",
    "Decision",
    "EstimationError",
    "ScannedSignal",
    "SensorEstimate",
    "SignalParameters",
    "Tuner",
    "constellation",
    "estimate_parameters",
    "open_recording",
    "scan",
    "simulate",
]

# Imported on first use, so that `gemamc doctor` starts even where NumPy or numba is broken.
_MODULES = {
    "Classifier": "classifier",
    "Decision": "decision",
    "EstimationError": "acquire",
    "ScannedSignal": "scanner.found",
    "SensorEstimate": "decision",
    "SignalParameters": "acquire",
    "Tuner": "dsp.tuner",
    "constellation": "candidates",
    "estimate_parameters": "acquire",
    "open_recording": "recordings",
    "scan": "scanner.scan",
    "simulate": "simulator",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
