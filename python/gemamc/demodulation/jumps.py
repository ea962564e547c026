"""A sudden change of the phase or the frequency that all sensors share.

A transmitter's synthesiser settles, and a ground station corrects Doppler in steps. The loops
would need several cells for that, and the turn would be lost meanwhile. So a cell that fits badly
is tried with other phases and frequencies.
"""

from __future__ import annotations

import cmath
import math

from ..kernels.jit import inner
from .deciding import Scheme, Workspace
from .loops import CELL, MIDDLE, power

_WORTH = 10.0  # nats; a steady carrier rarely gives them, and then for a harmless small step
_STEPS = 4  # frequencies to each side, which turn a cell by half a sector more each


@inner
def _trial(
    scheme: Scheme, cell: Workspace, phase: float, spin: float
) -> tuple[float, float, float]:
    """The mean square error about the nearest points; and the phase and spin that they suggest."""
    turn, step = cmath.rect(1.0, spin * MIDDLE - phase), cmath.rect(1.0, -spin)
    error = lead = slope = 0.0
    energy = spread = 1e-9
    for k in range(CELL):
        value, least, nearest = cell.values[k] * turn, math.inf, 0j
        for point in scheme.points:
            if power(value - point) < least:
                least, nearest = power(value - point), point
        across = (value * nearest.conjugate()).imag
        error, lead, slope = error + least, lead + across, slope + across * (k - MIDDLE)
        energy, spread = energy + power(nearest), spread + power(nearest) * (k - MIDDLE) ** 2
        turn *= step
    return error / CELL, phase + lead / energy, spin + slope / spread


@inner
def find_jump(scheme: Scheme, cell: Workspace, noise: float, direction: int) -> tuple[float, float]:
    """Radians at the cell's middle, and per symbol; zeros if the prediction will do."""
    ratio, now = math.exp(_WORTH / CELL), 0.0
    for k in range(CELL):
        now += power(cell.values[k] - cell.means[k]) / CELL
    if not scheme.sector or now < ratio * noise:
        return 0.0, 0.0
    now = _trial(scheme, cell, 0.0, 0.0)[0]
    least, phase, spin = math.inf, 0.0, 0.0
    for index in range(3 * (2 * _STEPS + 1)):
        own = (index // 3 - _STEPS) * scheme.sector / (2 * CELL)
        # The phase goes on from the edge that the last cell left, and so keeps the turn.
        at_edge = (index % 3 - 1) * scheme.sector / 3
        trial = _trial(scheme, cell, at_edge + direction * own * CELL / 2, own)
        if trial[0] < least:
            least, phase, spin = trial
    least, phase, spin = _trial(scheme, cell, phase, spin)
    return (phase, spin) if now > ratio * max(least, noise) else (0.0, 0.0)
