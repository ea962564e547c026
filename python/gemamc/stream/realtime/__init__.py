"""The receiver for radios, which cannot wait: its worker thread, and sensors that stall."""

from .receiver import RealTimeReceiver
from .stalls import StallWatch

__all__ = ["RealTimeReceiver", "StallWatch"]
