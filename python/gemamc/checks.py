"""Limits, and the argument checks that enforce them."""

from __future__ import annotations

import math
import numbers

MAX_SENSORS = 64
MIN_SYMBOLS = 8
MAX_SYMBOLS = 65_536
MAX_POINTS = 1_024
MAX_SAMPLES = 1 << 24  # in one window, all sensors together


def integer(name: str, value: object, low: float, high: float) -> int:
    """Return `value` as an int in [low, high]. A whole float passes: GRC makes many."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        whole = isinstance(value, numbers.Integral) or float(value).is_integer()
        if whole and low <= int(value) <= high:  # type: ignore[call-overload]
            return int(value)  # type: ignore[call-overload, no-any-return]
    raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")


def real(name: str, value: object, low: float, high: float) -> float:
    """Return `value` as a float in [low, high]."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and low <= value <= high:  # type: ignore[operator]
        return float(value)  # type: ignore[arg-type]
    limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    raise ValueError(f"{name} must be a number {limits}, not {value!r}")


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool. 0 and 1 pass, and NumPy's own booleans."""
    plain = value.item() if getattr(value, "shape", None) == () else value  # type: ignore[attr-defined]
    if isinstance(plain, int) and plain in (0, 1):
        return bool(plain)
    raise ValueError(f"{name} must be True or False, not {value!r}")
