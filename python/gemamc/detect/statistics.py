"""How far averages of a spectrogram's noise stray, and averages that a burst does not move."""

from __future__ import annotations

from typing import Any

import numpy as np

from .spectrogram import Powers

_HANN_BINS = 1.94  # 1 + 2 (4/9 + 1/36): neighbouring bins that count as one
_HANN_FRAMES = 1.06  # 1 + 2 / 36: half-overlapped frames that count as one
_PARTS = 5


def independent(frames: Any, bins: Any) -> Any:
    """How many independent values of noise a mean over these frames and bins is worth."""
    return np.maximum(frames / _HANN_FRAMES, 1) * bins**2 / np.maximum(_HANN_BINS * bins - 1, 1)


def chance_factor(count: Any, deviations: float) -> Any:
    """A quantile of the mean of `count` unit exponentials (Wilson and Hilferty's cube root)."""
    root = np.maximum(1 - 1 / (9 * count) + deviations / (3 * np.sqrt(count)), 0.05)
    return root * root * root


def parts_of(powers: Powers) -> list[Powers]:
    """The frames in five runs, or in one if they are few."""
    return np.array_split(powers, _PARTS if len(powers) >= 2 * _PARTS else 1)


def typical(parts: list[Powers], sensors: int) -> Powers:
    """Each bin's median over the parts' means, scaled so that noise keeps its mean."""
    level = median([part.mean(axis=0) for part in parts]).astype(np.float64)
    return level / (chance_factor(independent(len(parts[0]) * sensors, 1), 0) if parts[1:] else 1)


def median(rows: list[Powers]) -> Powers:
    """Of one row, or of five: np.median is slow along so short an axis."""
    if len(rows) == 1:
        return rows[0]
    a, b, c, d, e = rows
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.asarray(np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e)))


def runs(mask: np.ndarray) -> np.ndarray:
    """The first index and the end of each run of True, shape (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
