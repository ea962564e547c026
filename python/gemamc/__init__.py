"""Modulation classification from several unsynchronised radios, by generalized EM."""

from .constellations import constellation
from .decision import Decision, SensorEstimate

__version__ = "0.1.0"
__all__ = ["Decision", "SensorEstimate", "constellation"]
