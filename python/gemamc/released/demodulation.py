"""`gemamc.demodulation`. The demodulator is in `gemamc.demod`."""

from gemamc.demod import Demodulator, Mark, with_modulation

__all__ = ["Demodulator", "Mark", "with_modulation"]
