"""A receiver's DC offset."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Times the variance of the mean. With 16 parts, chance passes it twice in a thousand.
_SIGNIFICANT = 8.0
_LEAST_PARTS = 8
_MOST_PARTS = 1024


def without_mean(samples: NDArray[Any]) -> NDArray[Any]:
    """Each row less its mean. Zeros, which stand for missing samples, stay zero."""
    present = samples != 0
    if present.size and present.all():
        return np.asarray(samples - samples.mean(axis=-1, keepdims=True), samples.dtype)
    count = np.maximum(present.sum(axis=-1, keepdims=True), 1)
    return np.asarray(
        samples - present * (samples.sum(axis=-1, keepdims=True) / count), samples.dtype
    )


class DcOffset:
    """Each sensor's DC offset, from the means of its recent parts of `part_length` samples.

    A signal that covers 0 Hz hides a weak offset within one window, but not within many.
    """

    def __init__(self, num_sensors: int, part_length: int) -> None:
        self._part_length = part_length
        self._means = np.zeros((num_sensors, 0), np.complex128)
        self._offset = np.zeros((num_sensors, 1), np.complex128)

    def observe(self, samples: NDArray[Any]) -> None:
        """Learn from `samples`, shape (sensors, n)."""
        self._means = np.hstack([self._means, self._part_means(samples)])[:, -_MOST_PARTS:]
        self._offset = _significant_mean(self._means)

    def removed_from(self, samples: NDArray[Any]) -> NDArray[Any]:
        """`samples` less the offset, and less any change of it that they show by themselves."""
        offset = self._offset + _significant_mean(self._part_means(samples) - self._offset)
        if not offset.any():
            return samples
        with np.errstate(all="ignore"):
            return np.asarray(samples - (samples != 0) * offset.astype(samples.dtype))

    def _part_means(self, samples: NDArray[Any]) -> NDArray[np.complex128]:
        count = samples.shape[1] // self._part_length
        parts = samples[:, : count * self._part_length].reshape(
            len(samples), count, self._part_length
        )
        with np.errstate(all="ignore"):
            sums = parts.sum(axis=2)
            if not np.isfinite(sums).all():  # single precision is quicker, but may overflow
                sums = parts.sum(axis=2, dtype=np.complex128)
            means = sums / np.float64(self._part_length)
        return np.where(np.isfinite(means), means, 0).astype(np.complex128)


def _significant_mean(parts: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Each row's mean, shape (rows, 1); 0 where the scatter of the parts could explain it."""
    if parts.shape[1] < _LEAST_PARTS:
        return np.zeros((len(parts), 1), np.complex128)
    count = parts.shape[1]
    mean = parts.sum(axis=1, keepdims=True) / count
    errors = (parts - mean).view(np.float64)
    variance = np.einsum("ln,ln->l", errors, errors)[:, None] / count**2
    return np.where(np.abs(mean) ** 2 > _SIGNIFICANT * variance, mean, 0)
