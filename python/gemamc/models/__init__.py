"""What the signal is. docs/families.md explains it; the modules read in this order:

observation                         the samples, checked and scaled
linear/                             PSK and QAM, by GEM over all sensors
fusion, baseband                    the sensors as one waveform, for the other families
family, evidence                    their interface, and the scale on which all are scored
oqpsk, fsk/, ook, am, fm, ofdm      one family each
binary/, steadied                   the same through echoes
contest                             which are asked, and which wins
"""

from .baseband import FusedSignal, Timing
from .contest import register
from .evidence import match
from .family import Explanation, Family

__all__ = ["FusedSignal", "Explanation", "Family", "Timing", "match", "register"]
