"""`gemamc.families`. The interface for a family of modulations is in `gemamc.models`."""

from gemamc.models import Explanation, Family, FusedSignal, Timing, match, register

__all__ = ["Explanation", "Family", "FusedSignal", "Timing", "match", "register"]
