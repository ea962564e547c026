"""What a pass over a block leaves behind."""

from __future__ import annotations

from typing import NamedTuple

from ..kernels.jit import Array


class Trace(NamedTuple):
    """The first axis counts cells, in the order of the pass. W is the values per symbol."""

    sensors: Array
    """`SENSOR` (cells + 1, sensors). The first row is given."""
    shared: Array
    """(cells + 1, 2): the detector's own state. The first row is given."""
    snr: Array
    """(cells,): Es/N0 of the sensors together."""
    evidence: Array
    """(cells, 2, `CELL`): each symbol's log-likelihood ratios for the signal, in the order of the
    pass: against silence, and against noise as loud as the signal."""
    filtered: Array
    """(cells, sensors, W `CELL`): the output of the receive filter."""
    equalised: Array
    """Linear: (cells, sensors, `CELL`), each sensor's symbols after its channel-matched filter.
    FSK: (cells, 1, W `CELL`), the sensors' sum, with an N0 of 1."""
    symbols: Array
    """(cells, `CELL`). Linear: the expected symbols. FSK: the correlations with `branches`."""
    branches: Array
    """(cells, `CELL`): FSK's path through the trellis."""

    def part(self, first: int, stop: int) -> Trace:
        """Some of the cells, with the state after them."""
        states = (field[first : stop + 1] for field in self[:2])
        return Trace(*states, *(field[first:stop] for field in self[2:]))
