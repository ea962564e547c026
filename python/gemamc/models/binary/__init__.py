"""Two-level symbols through any echoes: BPSK, pi/2-BPSK, MSK, OQPSK and OOK.

All are sum_n b_n g(t - n) with real bits b_n, and differ only in the response g.

bits       the bits, by a widely linear equaliser
response   g, measured against them
pulses     which transmitter's pulse lies behind that response
family     the score, and the symbols under that name
"""

from .family import Binary

__all__ = ["Binary"]
