"""One window's samples, checked and scaled: what every family is given."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks import MAX_SAMPLES, MAX_SENSORS, MAX_SYMBOLS, MIN_SYMBOLS
from ..kernels.jit import Array
from ..kernels.samples import normalise
from ..kernels.tuning import interleaved
from ..settings import Settings

_RAIL = 0.98  # of the peak power
_SATURATED_SHARE = 0.3  # of samples at the rail
_SENSORS = np.arange(MAX_SENSORS)

Extend = Callable[[int], ArrayLike]
"""Gives a stream's window again, begun up to this many symbols earlier."""


class Observation(NamedTuple):
    """L sensors' samples, each scaled to unit power."""

    samples: Array
    """float32 (L, 2, padded length): I, then Q."""
    length: int
    """Samples per sensor."""
    num_symbols: int
    sensors: Array
    """(L,), each row's index in the caller's window."""
    rms: Array
    """(L,), what each sensor was divided by; 0 for one that is silent or not finite."""
    railed: Array
    """(L,), the share of each sensor's samples that lie at its peak."""
    noise: Array | None
    """(L,), the given noise variance per sample, on the scale of `samples`."""
    extend: Extend | None = None

    def as_complex(self) -> Array:
        """The samples as complex64 (L, length)."""
        values = np.empty((len(self.rms), self.length), np.complex64)
        values.real, values.imag = self.samples[:, :, : self.length].transpose(1, 0, 2)
        return values

    def choices(self) -> list[Observation]:
        """The sensors to try in turn: the sound ones, then the saturated ones."""
        if min(self.rms.tolist()) > 0 and max(self.railed.tolist()) <= _SATURATED_SHARE:
            return [self]
        sound: list[int] = []
        saturated: list[int] = []
        levels = zip(self.rms.tolist(), self.railed.tolist(), strict=True)
        # Where all clip alike, the one that clips least is only the faintest.
        limit = max(_SATURATED_SHARE, 2 * self.railed[self.rms > 0].min(initial=1))
        for row, (rms, railed) in enumerate(levels):
            if rms > 0:
                (saturated if railed > limit else sound).append(row)
        return [self.only(rows) for rows in (sound, saturated) if rows]

    def only(self, rows: list[int]) -> Observation:
        """These rows, which must be in rising order."""
        if len(rows) == len(self.rms):
            return self
        return self._replace(
            samples=self.samples[rows],
            sensors=self.sensors[rows],
            rms=self.rms[rows],
            railed=self.railed[rows],
            noise=None if self.noise is None else self.noise[rows],
        )


def observe(samples: ArrayLike, settings: Settings, extend: Extend | None = None) -> Observation:
    """Check and scale complex (sensors, samples) or (samples,); ValueError names what is wrong."""
    values = _as_matrix(samples)
    sensors, length = values.shape
    num_symbols = settings.symbols_in(length)
    _check_size(sensors, length, num_symbols, settings)
    units, powers = None, np.array(settings.noise_power or (1.0,))
    if len(powers) not in (1, sensors):
        raise ValueError(f"noise_power has {len(powers)} values, but samples has {sensors} rows")
    if values.dtype != np.complex64:  # single precision has too little range for just any scale
        values = values.astype(np.complex128)
        with np.errstate(all="ignore"):
            units = np.ldexp(0.5, np.frexp(np.abs(values).max(axis=1))[1])
            values, powers = values / units[:, None], powers / units / units
    # Clean symbols rest at their peak by nature, so saturation cannot be told from them.
    rail = _RAIL if settings.sps > 1 else 2.0
    scaled, rms, railed, noise = normalise(interleaved(values), rail, powers)
    if units is not None:
        rms[rms > 0] *= units[rms > 0]
    given = None if settings.noise_power is None else noise
    return Observation(scaled, length, num_symbols, _SENSORS[:sensors], rms, railed, given, extend)


def _as_matrix(samples: ArrayLike) -> Array:
    try:
        values = np.asarray(samples)
    except ValueError:
        raise ValueError("samples must have the same length for every sensor") from None
    if values.dtype.kind not in "cfiu":
        raise ValueError(f"samples must be numbers in rows of one length, not {values.dtype}")
    if values.ndim not in (1, 2):
        raise ValueError(f"samples must be (sensors, samples) or (samples,), not {values.shape}")
    return values[None] if values.ndim == 1 else values


def _check_size(sensors: int, length: int, num_symbols: int, settings: Settings) -> None:
    if not 1 <= sensors <= MAX_SENSORS:
        raise ValueError(
            f"samples must hold 1 to {MAX_SENSORS} sensors, one per row, not {sensors:,}"
        )
    if not MIN_SYMBOLS <= num_symbols <= MAX_SYMBOLS:
        least, most = settings.window_length(MIN_SYMBOLS), settings.window_length(MAX_SYMBOLS)
        raise ValueError(
            f"samples must hold {MIN_SYMBOLS} to {MAX_SYMBOLS:,} symbols, which is {least:,} to "
            f"{most:,} samples per sensor, not {length:,}"
        )
    if sensors * length > MAX_SAMPLES:
        raise ValueError(
            f"samples must hold at most {MAX_SAMPLES:,} values in all, not {sensors * length:,}"
        )
