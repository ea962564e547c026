"""A sudden change of the level, the phase or the frequency that all sensors share.

A transmitter's synthesiser settles, a ground station corrects Doppler in steps, or a gain control
acts. The loops would need several cells for that, and would slip meanwhile. So a cell
that fits badly is tried with other values.
"""

from __future__ import annotations

import cmath
import math

from ..kernels.jit import Array, inner
from .linear_cell import LinearModel, LinearWorkspace
from .loops import CELL, MIDDLE, ODD, jump, power

_WORTH = 10.0  # nats; a steady carrier rarely gives them, and then for a harmless small step
_PRESENT = 8.0  # times the noise, below which a fall of the level is the end of a burst
_STEPS = 4  # frequencies to each side, which rotate a cell by half a sector more each


@inner
def _trial(
    model: LinearModel, cell: LinearWorkspace, gain: complex, spin: float
) -> tuple[float, complex, float]:
    """The mean square error about the nearest points; and the gain and spin that they suggest."""
    phasor, step = cmath.rect(1.0, spin * MIDDLE) * (1 / gain), cmath.rect(1.0, -spin)
    error, product, slope, energy, spread = 0.0, 1e-9 + 0j, 0.0, 1e-9, 1e-9
    for k in range(CELL):
        value, least, nearest = cell.values[k] * phasor, math.inf, 0j
        for point in model.points:
            if power(value - point) < least:
                least, nearest = power(value - point), point
        own = value * nearest.conjugate()
        error, product, slope = error + least, product + own, slope + own.imag * (k - MIDDLE)
        energy, spread = energy + power(nearest), spread + power(nearest) * (k - MIDDLE) ** 2
        phasor *= step
    return error * power(gain) / CELL, gain * product * (1 / energy), spin + slope / spread


@inner
def _find_jump(
    model: LinearModel, cell: LinearWorkspace, noise: float, direction: int
) -> tuple[complex, float]:
    """The factor on the gain at the cell's middle, and radians per symbol; 0 for no jump."""
    ratio, now, size = math.exp(_WORTH / CELL), 0.0, 0.0
    for k in range(CELL):
        now += power(cell.values[k] - cell.means[k]) / CELL
        size += power(cell.values[k]) / CELL
    if now < ratio * noise:
        return 0j, 0.0
    least, gain, spin = math.inf, 1 + 0j, 0.0
    for index in range(3 * (2 * _STEPS + 1)):
        own = (index // 3 - _STEPS) * model.sector / (2 * CELL)
        # The phase goes on from the edge that the last cell left, and so does not slip.
        phase = (index % 3 - 1) * model.sector / 3 + direction * own * CELL / 2
        trial = _trial(model, cell, cmath.rect(1.0, phase), own)
        if trial[0] < least:
            least, gain, spin = trial[0], trial[1] * (1 / abs(trial[1])), trial[2]
    least, fitted, spin = _trial(model, cell, gain, spin)
    gain = fitted * (1 / abs(fitted))
    # A cell's power gives its level only roughly, where the points differ in size.
    for index in range(-2, 3 if size > _PRESENT * noise else -2):
        scaled = _trial(model, cell, complex(math.sqrt(size) * 1.12**index), 0.0)[1]
        error = _trial(model, cell, scaled, 0.0)[0]
        is_clean = error < ODD * noise and power(scaled) > _PRESENT * noise
        if is_clean and ratio * max(error, noise) < least:
            least, gain, spin = error, scaled, 0.0
    is_better = _trial(model, cell, 1 + 0j, 0.0)[0] > ratio * max(least, noise)
    return (gain, spin) if is_better else (0j, 0.0)


@inner
def follow_jump(
    model: LinearModel, cell: LinearWorkspace, sensors: Array, excess: float, direction: int
) -> bool:
    """Move every sensor's loops if a decided `cell` shows a jump, and say whether it does."""
    if len(model.known) or not model.sector:
        return False
    snr = 1e-9
    for row in range(len(sensors)):
        snr += power(cell.gains[row]) * sensors[row].weight
    factor, spin = _find_jump(model, cell, excess / snr, direction)
    for row in range(len(sensors)):
        if factor != 0 and sensors[row].is_present:
            jump(sensors[row], factor, spin)
    return factor != 0
