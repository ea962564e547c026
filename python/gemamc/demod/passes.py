"""The pass over a block: filter, detect and update the loops, cell by cell, in either direction."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels.jit import Array, inner, kernel
from ..kernels.viterbi import Survivors
from . import fsk_cell, linear_cell
from .edges import SILENCE
from .filtering import matched, mixing_room
from .fsk_cell import FskModel, FskWorkspace
from .jumps import follow_jump
from .linear_cell import LinearModel, LinearWorkspace
from .loops import CELL, move_on, retune
from .trace import Trace

Model = LinearModel | FskModel


@inner
def _filter(front: Any, sensors: Array, kept: Array) -> bool:
    """Filter each sensor's cell as its loops predict it. Returns whether any has samples."""
    (samples, origins, taps, grid, mixed, values), has_any = front, False
    first = (values.shape[1] - kept.shape[1] + 1) // 2
    for row in range(len(sensors)):
        sensor, own = sensors[row], values[row]
        sensor.is_present = sensor.noise > 0 and matched(
            samples[row], origins[row], sensor, taps, grid, mixed, own
        )
        sensor.weight = 1 / sensor.noise if sensor.is_present else 0.0
        sensor.trust, sensor.misfit, has_any = 0.0, sensor.noise, has_any or sensor.is_present
        for n in range(kept.shape[1]):
            kept[row, n] = own[first + n]
    return has_any


@inner
def _cells(front: Any, fields: Any, direction: int, behind: int, linear: Any, fsk: Any) -> int:
    """Fill in a trace's `fields`, and return for how many cells.

    One of `linear` and `fsk` is None, and numba compiles its branches away.
    """
    trace, values, silence = Trace(*fields), front[5], 0.0
    for index in range(len(trace.snr)):
        sensors, following = trace.sensors[index], trace.sensors[index + 1]
        has_samples, spin = _filter(front, sensors, trace.filtered[index]), 0.0
        if linear is not None:
            model, cell = LinearModel(*linear[0]), LinearWorkspace(*linear[1])
            excess = trace.shared[index, 0]
            error = linear_cell.detect(model, cell, values, sensors, index, excess)
            if follow_jump(model, cell, sensors, excess, direction):
                _filter(front, sensors, trace.filtered[index])
                error = linear_cell.detect(model, cell, values, sensors, index, excess)
            linear_cell.measure(model, cell, values, trace, index, direction, error)
        if fsk is not None:
            tones, room, paths = FskModel(*fsk[0]), FskWorkspace(*fsk[1]), Survivors(*fsk[2])
            fsk_cell.detect(tones, room, values, trace, index, direction, paths)
            spin = fsk_cell.measure(tones, room, trace, index, direction)
        for row in range(len(sensors)):
            following[row] = sensors[row]
            move_on(following[row], sensors[row], direction)
            if fsk is not None:
                retune(following[row], spin)
        is_over = False
        for k in range(CELL):
            if not has_samples:
                trace.evidence[index, 0, k] = -SILENCE / 4
            silence = max(0.0, silence - trace.evidence[index, 0, k]) * (index * CELL + k >= behind)
            is_over |= silence > SILENCE
        if is_over:
            return index + 1
    return len(trace.snr)


@kernel
def _follow(parts: Any, direction: int, behind: int) -> int:
    """numba finds the type of one plain tuple far sooner than of several, or of named ones."""
    return _cells(parts[0], parts[1], direction, behind, parts[2], parts[3])


def run_pass(
    source: tuple[Array, Array], model: Model, start: tuple[Array, Array], cells: int, behind: int
) -> Trace:
    """Over so many `cells`, or back in time if that is negative. It stops early at a silence.

    Args:
        source: complex64 samples (sensors, n), and each row's first sample number.
        start: The first rows of `Trace.sensors` and `Trace.shared`.
        behind: The symbols at the start that may lie outside the signal.
    """
    (samples, origins), (sensors, shared) = source, start
    count, rows, direction = abs(cells), len(origins), 1 if cells > 0 else -1
    size, parts = model.width * CELL, (tuple(model), *map(tuple, model.workspace(rows)))
    is_linear = isinstance(model, LinearModel)
    trace = Trace(
        np.empty((count + 1, rows), sensors.dtype), np.zeros((count + 1, 2)), np.zeros(count),
        np.empty((count, 2, CELL)), np.empty((count, rows, size), np.complex64),
        np.empty((count, rows, CELL) if is_linear else (count, 1, size), np.complex64),
        np.empty((count, CELL), np.complex64), np.empty((count, CELL), np.int32),
    )  # fmt: skip
    trace.sensors[0], trace.shared[0] = sensors, shared
    values = np.zeros((rows, size + model.overlap), complex)
    mixed = mixing_room(model.taps, values.shape[1] / model.width * sensors["period"].max())
    grid = model.width, 0.0 if is_linear else -direction / 2
    front = samples.view(np.float32), origins, model.taps, grid, mixed, values
    detectors = (parts, None) if is_linear else (None, parts)
    return trace.part(0, _follow((front, tuple(trace), *detectors), direction, int(behind)))
