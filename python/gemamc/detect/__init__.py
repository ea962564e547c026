"""Finds the signals in a stretch of samples, as boxes in time and frequency."""

from .detection import detect

__all__ = ["detect"]
