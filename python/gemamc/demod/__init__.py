"""From the receiver's windows to one stream of symbols. The modules read in this order:

demodulator, selection   when a track starts, is checked and ends; which modulation it takes
energy_gate, streams     which windows between bursts are classified; the samples that are kept
trackers                 which tracker follows which modulation
tracker, edges, slips    a track's blocks, and where its signal begins, ends and slips
search, loops            how it finds a sensor, and follows its carrier and clock
passes, trace            the pass over a block, and what it leaves; with filtering and pulses
equaliser                each sensor's multipath, and the filters that undo it
linear, linear_cell      the track of a constellation; with jumps and smoothing
fsk, fsk_cell            the track of continuous-phase FSK
output, sync_word        the tags, and the phase that a known word resolves
"""

from .demodulator import Demodulator, with_modulation
from .output import Mark

__all__ = ["Demodulator", "Mark", "with_modulation"]
