"""Reads SigMF, WAV, NumPy and raw recordings a piece at a time, as one row a sensor."""

from .opening import open_recording
from .recording import Recording

__all__ = ["Recording", "open_recording"]
