"""From the receiver's windows to one stream of symbols. The modules read in this order:

demodulator, seeds     when a track starts, is checked and ends; which modulation it takes
lull, streams          which windows between bursts are classified; the samples that are kept
tracker, edges         a track's blocks, and where its signal begins and ends
linear, search         the track of PSK, QAM, OOK and the offset kinds; how it finds a sensor
passes                 its kernels, with filtering, deciding, jumps and loops
echoes, pulses         its filters
fsk                    the track of FSK, MSK and GMSK
output, word           the tags, and the turn that a known word gives
"""

from .demodulator import Demodulator, with_modulation
from .output import Mark

__all__ = ["Demodulator", "Mark", "with_modulation"]
