"""Continuous-phase FSK with 2, 4 or 8 tones. MSK and GMSK are 2FSK with an index of a half.

start      the clock, the tones' spacing and the centre, from the instantaneous frequency
model      the waveform, and the fit of its parameters to given symbols
twin       MSK against pi/2-BPSK
family     the score, and the most specific name
"""

from .family import Fsk

__all__ = ["Fsk"]
