"""Finds where all sensors dropped samples at once, so that symbols may be missing unseen.

A radio's tags tell of it, or else every clock jumps. Whole symbols leave the clocks as they were.
"""

from __future__ import annotations

import numpy as np

from ..kernels.jit import Array
from .loops import CELL

PULL_IN = 24  # cells in which a clock's loops follow a jump
_LEAST = 0.12  # symbols beyond a cell's own jitter, which drift and changing multipath do not reach


def jumps(sensors: Array, fitting: Array) -> list[int]:
    """The cells at which the clocks of a forward trace's `sensors` jump, if they all do.

    The clocks follow late, so a jump is placed where `fitting`, the cells' evidence, falls.
    """
    has_jumped = np.full(max(0, len(sensors) - PULL_IN), True)
    for row in np.flatnonzero(sensors["noise"][0]).tolist() if len(has_jumped) else ():
        own = sensors[:, row]
        spans = own["time"][PULL_IN:] - own["time"][:-PULL_IN]
        period = own["period"][0, own["clock"][0]]
        moves = np.abs(spans - PULL_IN * CELL * period)
        if moves.max() < _LEAST * period:
            return []
        jitter = np.sqrt(own["clock_score"][:-PULL_IN].min(axis=1))
        has_jumped &= np.minimum(moves, np.abs(spans - np.median(spans))) > _LEAST * period + jitter
    firsts = np.flatnonzero(np.diff(has_jumped, prepend=False) & has_jumped).tolist()
    stretches = (fitting[first : first + PULL_IN] for first in firsts)
    falls = [np.cumsum(fit - fit.mean()) for fit in stretches]
    return [first + int(fall.argmax()) + 1 for first, fall in zip(firsts, falls, strict=True)]


def announced(times: Array, period: float, breaks: list[list[int]]) -> list[int]:
    """The symbols from `times` on, before which all sensors in use have one of their `breaks`."""
    places = [
        (np.array(own) - time) / period
        for time, own in zip(times.tolist(), breaks, strict=True)
        if np.isfinite(time)
    ]
    return [
        int(np.ceil(place))
        for place in places[0]
        if all((np.abs(others - place) < CELL).any() for others in places)
    ]
