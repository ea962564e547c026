"""From the receiver's windows to one stream of symbols. The modules read in this order:

demodulator, seeds     when a track starts, is checked and ends; which modulation it takes
lull, streams          which windows between bursts are classified; the samples that are kept
tracker, edges, slips  a track's blocks, and where its signal begins, ends and skips
search, loops          how it finds a sensor, and follows its carrier and clock
linear, echoes         the track of PSK, QAM, OOK and the offset kinds, and its equaliser
passes                 its kernels, with filtering, pulses, deciding and jumps
fsk, equalisers        the track of FSK, MSK and GMSK, and its equalisers
trellis                its kernel
output, word           the tags, and the turn that a known word gives
"""

from .demodulator import Demodulator, with_modulation
from .output import Mark

__all__ = ["Demodulator", "Mark", "with_modulation"]
