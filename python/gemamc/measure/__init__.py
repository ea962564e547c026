"""Cheap measurements of one signal, from which each family suggests its rate and centre.

measurements   all of them, each made once
band_edges     the centre and roll-off of a linear modulation
keying         the edges and widths of a message that has two levels
signal         what is estimated
"""

from .measurements import Measurements
from .signal import DEFAULT_ROLLOFF, Given, Signal

__all__ = ["DEFAULT_ROLLOFF", "Given", "Measurements", "Signal"]
