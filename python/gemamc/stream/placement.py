"""Where a signal's power steps, and windows that keep clear of those steps.

Nothing here knows a threshold between on and off. A stream is a row of plateaus, each of one
power, and the classifier says which of them hold a signal. Positions are in symbols.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..dsp.pulse import rrc
from ..dsp.spectrum import Floats, Samples

LEAST_SYMBOLS = 24  # in the window of a short burst

_CELL = 4  # symbols
_MEDIAN = 5  # cells; a running median keeps a step where it is, and ignores a click
_WIDTHS = (4, 12, 32)  # cells compared on each side of a step
_LEAST_SIDE = 2  # cells
_SCATTER = 0.55  # nepers: the deviation of ln(power) over one cell of noise
_SIGNIFICANT = 5.5  # deviations; noise reaches it less than once in a million cells
_LEAST_STEP = 0.8  # nepers, 3.5 dB: more than between a preamble and its payload
_DEEPEST = 1e-4  # of the peak; exact zeros count as this
_SKIRT = 3  # cells over which pulse and filter spread a step
_RAMP = 0.03  # of a short burst, at each end


class Step(NamedTuple):
    at: float
    nepers: float
    """Positive where the power rises."""

    @property
    def error(self) -> float:
        """How far off `at` may be: that of a change point goes as 1 / size^2."""
        return 1 + 10 / self.nepers**2


class Plateau(NamedTuple):
    """What is known of the stretch of steady power in which the next window lies."""

    number: int = 0
    entry: float = 0.0
    """The step by which it began, in nepers; 0 at the start of the streams."""
    has_window: bool = False
    is_on_grid: bool = True
    """It began where a window ended, so the windows go on back to back."""

    @property
    def may_hold_one(self) -> bool:
        """Whether it may be a burst whose only window is still to be placed."""
        return not (self.has_window or self.is_on_grid)

    def after(self, step: Step | None = None, is_on_grid: bool = True) -> Plateau:
        return Plateau(self.number + 1, step.nepers if step else 0.0, False, is_on_grid)


class Placement(NamedTuple):
    start: float
    length: float
    """0 for no window."""
    resume: float | None
    """Where to look next; None for straight after this window."""
    plateau: Plateau
    """The one that is there."""


def symbol_powers(samples: Samples, sps: float, rolloff: float, width: float = 1) -> Floats:
    """The matched filter's output power in each symbol, summed over the sensors.

    Each sensor counts in units of its own quietest level, so the sum follows the combined SNR.
    A signal whose `width` is over two symbol rates gets a filter that wide instead.
    """
    reach = round(3 * sps) if sps > 1 else 0
    taps = rrc(np.arange(-reach, reach + 1) / sps * (min(width, sps) if width > 2 else 1), rolloff)
    starts = (np.arange(int(samples.shape[1] / sps + 1e-6)) * sps).astype(int)
    total = np.zeros(len(starts))
    for row in np.where(np.isfinite(samples), samples, 0).astype(np.complex128):
        filtered = np.convolve(row, taps)[reach : reach + len(row)]
        sums = np.add.reduceat(filtered.real**2 + filtered.imag**2, starts)
        power = sums / np.diff(starts, append=len(row))
        cells = _cells(power)
        if cells.any():
            total += power / np.quantile(cells[cells > 0], 0.1)
    return total


def look_ahead(length: int, plateau: Plateau) -> int:
    """The symbols that `place_window` needs to see, for windows of `length`."""
    return (2 if plateau.may_hold_one else 1) * length + _WIDTHS[-1] * _CELL


def bridged(powers: Floats, gap: int) -> Floats:
    """With every fall that lasts under `gap` symbols filled in."""
    if not gap:
        return powers
    return np.asarray(ndimage.grey_closing(powers, gap | 1, mode="nearest"))


def place_window(powers: Floats, length: int, span: int, plateau: Plateau) -> Placement:
    """The next window of at most `length` symbols, `span` of which are the pulse's tails.

    `powers` holds `look_ahead` symbols, or all that there are before a break.
    """
    step = _first_step(powers, span / 2)
    seen = len(powers)
    if step is None:
        stop, resume, following = float(seen), float(seen), plateau.after()
    else:
        # The tails of a burst's outermost symbols reach beyond its steps, and so may a window.
        stop = min(seen, step.at + span / 2 - step.error)
        resume = step.at + step.error + (span / 2 if step.nepers < 0 else -span / 2)
        following = plateau.after(step, is_on_grid=False)
        if abs(step.at - length) <= span / 2 + step.error and length <= seen:
            return Placement(0, length, None, plateau.after(step))
    # The next look finds the step again, unless too little is left before it.
    room = length - span if plateau.may_hold_one else min(length - span, LEAST_SYMBOLS)
    if stop >= length + (room if step else 0):
        return Placement(0, length, None, plateau._replace(has_window=True))
    if stop >= length:
        # A burst's ends are ramps and preambles, so its only window takes the middle.
        return Placement(
            (stop - length) / 2 if plateau.may_hold_one else 0, length, resume, following
        )
    is_raised = plateau.entry > 0 or (step.nepers < 0 if step else plateau.entry == 0)
    if plateau.has_window or not is_raised or stop < LEAST_SYMBOLS + span:
        return Placement(0, 0, resume, following)
    ramp = min(_RAMP * stop, (stop - LEAST_SYMBOLS - span) / 2)
    return Placement(ramp, stop - 2 * ramp, resume, following)


def _cells(powers: Floats) -> Floats:
    return np.asarray(powers[: len(powers) // _CELL * _CELL].reshape(-1, _CELL).mean(axis=1))


def _first_step(powers: Floats, tail: float) -> Step | None:
    """The first step that lies beyond the `tail` of a window which starts here."""
    begin, end, first = 0, len(powers), None
    while step := _clearest_step(powers[begin:end]):
        step = step._replace(at=begin + step.at)
        if step.at <= tail + step.error:
            begin = math.ceil(step.at + _CELL)
        else:
            first, end = step, max(0, math.floor(step.at) - _SKIRT * _CELL)
    return first


def _clearest_step(powers: Floats) -> Step | None:
    """Compares the mean of ln(power) before and after each cell, over several widths."""
    cells = _cells(powers)
    if len(cells) < 2 * _LEAST_SIDE + 1 or not cells.any():
        return None
    around = sliding_window_view(np.pad(cells, _MEDIAN // 2, "reflect"), _MEDIAN)
    medians = np.sort(around, axis=1)[:, _MEDIAN // 2]
    levels = np.log(np.maximum(medians, _DEEPEST * medians.max() + 1e-300))
    sums = np.concatenate([[0], np.cumsum(levels)])
    at = np.arange(_LEAST_SIDE, len(cells) - _LEAST_SIDE + 1)
    widths = np.array(_WIDTHS)[:, None]
    left, right = np.minimum(at, widths), np.minimum(len(cells) - at, widths)
    before, after = (sums[at] - sums[at - left]) / left, (sums[at + right] - sums[at]) / right
    sizes = np.abs(after - before)
    scores = (sizes >= _LEAST_STEP) * sizes / (_SCATTER * np.sqrt(1 / left + 1 / right))
    best = np.unravel_index(scores.argmax(), scores.shape)
    if scores[best] < _SIGNIFICANT:
        return None
    nepers = float(after[best] - before[best])
    high = math.exp(max(before[best], after[best]))
    return Step(_crossing(powers, int(at[best[1]]) * _CELL, high, nepers), nepers)


def _crossing(powers: Floats, near: int, high: float, nepers: float) -> int:
    """The symbol near `near` that best parts the powers below a middle level from the rest."""
    middle = high * max(1 / 3, math.exp(-abs(nepers) / 2))
    first = max(0, near - (_SKIRT + 1) * _CELL)
    excess = np.minimum(powers[first : near + (_SKIRT + 1) * _CELL], 3 * middle) - middle
    return first + 1 + int(np.argmin(np.cumsum(excess) * nepers))
