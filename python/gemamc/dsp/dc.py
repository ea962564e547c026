"""A receiver's DC offset."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.tuning import interleaved, less_offsets, moved_mean, part_means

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
        self._offsets = self._zeros = np.zeros(num_sensors, np.complex128)

    def observe(self, samples: NDArray[Any], margin: int = 0) -> None:
        """Learn from `samples`, shape (sensors, n), less `margin` at each end."""
        stop = samples.shape[1] - margin
        means = part_means(interleaved(samples), margin, stop, self._part_length)
        kept = self._means[:, max(0, self._means.shape[1] + means.shape[1] - _MOST_PARTS) :]
        self._means = np.concatenate([kept, means[:, -_MOST_PARTS:]], axis=1)
        self._offsets = moved_mean(self._means, self._zeros, _LEAST_PARTS, _SIGNIFICANT)

    def removed_from(self, samples: NDArray[Any]) -> NDArray[Any]:
        """`samples` less the offset, and less any change of it that they show by themselves."""
        parts = interleaved(samples)
        means = part_means(parts, 0, samples.shape[1], self._part_length)
        offsets = moved_mean(means, self._offsets, _LEAST_PARTS, _SIGNIFICANT)
        return less_offsets(parts, offsets).view(np.complex64) if any(offsets.tolist()) else samples
