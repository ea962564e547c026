"""Reads files and pipes a piece at a time, as one row per sensor."""

from .opening import open_recording
from .recording import Recording

__all__ = ["Recording", "open_recording"]
