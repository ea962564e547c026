"""The door: a window's samples are checked and scaled, and unusable sensors set aside."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...checks import MAX_SAMPLES, MAX_SENSORS, MAX_SYMBOLS, MIN_SYMBOLS
from ...kernels.jit import Array
from ...kernels.samples import normalise
from ...settings import Settings

_RAIL = 0.98  # of the peak power
_SATURATED_SHARE = 0.3  # of samples at the rail
_LEAST_NOISE = 1e-12


class Window(NamedTuple):
    samples: Array
    """float32 (L, 2, padded length), each sensor at unit power."""
    length: int
    num_symbols: int
    rms: Array
    """What each sensor was divided by; 0 for one that is silent or not finite."""
    railed: Array
    noise: Array | None
    """The given noise power, on the scale of `samples`."""

    def choices(self) -> list[list[int]]:
        """Sets of sensors to try in turn: the sound ones, then the saturated ones."""
        sound: list[int] = []
        saturated: list[int] = []
        levels = zip(self.rms.tolist(), self.railed.tolist(), strict=True)
        for sensor, (rms, railed) in enumerate(levels):
            if rms > 0:
                (saturated if railed > _SATURATED_SHARE else sound).append(sensor)
        return [sensors for sensors in (sound, saturated) if sensors]

    def only(self, sensors: list[int]) -> Window:
        if len(sensors) == len(self.rms):
            return self
        noise = None if self.noise is None else self.noise[sensors]
        samples, rms, railed = self.samples[sensors], self.rms[sensors], self.railed[sensors]
        return Window(samples, self.length, self.num_symbols, rms, railed, noise)


def open_window(samples: ArrayLike, settings: Settings) -> Window:
    values = _as_matrix(samples)
    sensors, length = values.shape
    num_symbols = settings.symbols_in(length)
    _check_size(sensors, length, num_symbols, settings)
    parts = np.array(values, dtype=np.complex128, order="C").view(np.float64)
    # Clean symbols rest at their peak by nature, so saturation cannot be told from them.
    scaled, rms, railed = normalise(parts, _RAIL if settings.sps > 1 else 2.0)
    return Window(scaled, length, num_symbols, rms, railed, _scaled_noise(settings, rms))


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
            f"samples must hold 1 to {MAX_SENSORS} sensors, one a row, not {sensors:,}"
        )
    if not MIN_SYMBOLS <= num_symbols <= MAX_SYMBOLS:
        least, most = settings.window_length(MIN_SYMBOLS), settings.window_length(MAX_SYMBOLS)
        raise ValueError(
            f"samples must hold {MIN_SYMBOLS} to {MAX_SYMBOLS:,} symbols, which is {least:,} to "
            f"{most:,} samples a sensor, not {length:,}"
        )
    if sensors * length > MAX_SAMPLES:
        raise ValueError(
            f"samples must hold at most {MAX_SAMPLES:,} values in all, not {sensors * length:,}"
        )


def _scaled_noise(settings: Settings, rms: Array) -> Array | None:
    powers = settings.noise_power
    if powers is None:
        return None
    if len(powers) == 1:
        powers *= len(rms)
    if len(powers) != len(rms):
        raise ValueError(f"noise_power has {len(powers)} values, but samples has {len(rms)} rows")
    ratios = (
        power / scale / scale if scale else 1.0
        for power, scale in zip(powers, rms.tolist(), strict=True)
    )
    return np.array([min(1 / _LEAST_NOISE, max(_LEAST_NOISE, ratio)) for ratio in ratios])
