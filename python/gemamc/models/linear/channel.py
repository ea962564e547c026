"""The sensors' flat channels."""

from __future__ import annotations

from typing import NamedTuple

from ...kernels.jit import Array


class ChannelEstimate(NamedTuple):
    """The sensors in use, on the scale of the window's unit-power samples."""

    members: Array
    """Their rows in the window. The first is the reference."""
    gains: Array
    """Complex, with the phase at the window's middle sample."""
    delays: Array
    """Symbols, at the middle symbol."""
    noise: Array
    """Variance per sample."""
    cfos: Array
    """Cycles per symbol."""
    clock: float = 0.0
    """The symbol period's relative error."""
    leak: complex = 0j
    """The emitter's own carrier, on the scale of the symbols."""

    def strongest(self, count: int) -> ChannelEstimate:
        """The first `count` members, who joined in order of strength."""
        members, gains, delays, noise, cfos = (column[:count] for column in self[:5])
        return ChannelEstimate(members, gains, delays, noise, cfos, self.clock)
