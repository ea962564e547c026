"""Continuous-phase FSK with 2, 4 or 8 tones. MSK and GMSK are 2FSK with an index of a half.

start           the clock, the tones' spacing and the centre, from the instantaneous frequency
discriminator   the evidence of that frequency alone
model           the coherent waveform, and the fit of its parameters to given symbols
multipath       an equaliser that restores the constant envelope
names           MSK, GMSK or 2FSK
family          the best of these forms
"""

from .family import Fsk

__all__ = ["Fsk"]
