"""A noise blanker."""

from __future__ import annotations

import numpy as np

from ..dsp.spectrum import Samples

_LONGEST = 48  # samples; the shortest packet of ADS-B has 60 pulses
_BLOCK = 2048  # samples, so that the next pulse of slow keying is near
_ABOVE = 8.0  # noise, whose level here is 4.4 times its mean, passes this once in 1e15 samples
_LARGEST = 1e15  # no radio's sample is larger, and the square of its transform would overflow


def without_clicks(samples: Samples) -> Samples:
    """A copy, of shape (sensors, n) or (n,), with zeros for clicks and for what is no number.

    A click has 8 times the power that all but 48 of the samples near it stay under. A packet or a
    train of pulses has more loud samples than that, and so sets the level itself.
    """
    blanked = np.array(samples, np.complex64, order="C")
    for row in np.atleast_2d(blanked) if blanked.size else ():
        powers = np.zeros((len(row) // _BLOCK + 3, _BLOCK), np.float32)
        sizes = powers[1:].reshape(-1)[: len(row)]
        with np.errstate(all="ignore"):
            np.abs(row, out=sizes)
            if not sizes.max() < _LARGEST:
                is_absurd = ~(sizes < _LARGEST)
                row[is_absurd] = sizes[is_absurd] = 0
        powers *= powers
        loudest = np.partition(powers, -1 - _LONGEST)[:, -1 - _LONGEST :]
        # Two blocks at a time, so that some pair holds the whole of a packet.
        pairs = np.sort(np.hstack([loudest[:-1], loudest[1:]]))[:, -1 - _LONGEST]
        limits = _ABOVE * np.maximum(pairs[:-1], pairs[1:])
        for block in np.flatnonzero((loudest[1:-1].max(axis=1) > limits) & (limits > 0)):
            row[block * _BLOCK + np.flatnonzero(powers[block + 1] > limits[block])] = 0
    return blanked
