"""Whether a raw file's bytes look like the format that its name or the user claims."""

from __future__ import annotations

import numpy as np

from .encoding import Encoding

HEAD_BYTES = 4096

_LEAST_VALUES = 64
_MOST_OCTAVES = 40  # between quiet and loud samples; other bytes span the floats' whole range
_SMALLEST, _LARGEST = 1e-30, 1e15


def likelier_format(encoding: Encoding, head: bytes) -> str | None:
    """In words, what `head` seems to hold instead; None if it may well be `encoding`."""
    head = head[: len(head) // 8 * 8]
    if len(np.unique(np.frombuffer(head, np.uint64))) < _LEAST_VALUES:  # silence tells nothing
        return None
    floats = Encoding("f", 4, encoding.is_complex)
    if encoding.kind == "f" and _are_floats(encoding, head):
        return None
    if _are_floats(floats, head):
        return floats.name
    if encoding.kind == "f":
        return "integers, such as cs16 or cu8"
    # With the wrong sign convention, samples near zero jump between the two ends of the scale.
    other = encoding._replace(kind="u" if encoding.kind == "i" else "i", bias=0.0)
    is_wrapped = other.decode(head).var() < encoding.decode(head).var() / 4
    return other.name if is_wrapped else None


def _are_floats(encoding: Encoding, head: bytes) -> bool:
    values = np.frombuffer(head, f"{encoding.order}f{encoding.size}")
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) < _LEAST_VALUES:
        return False
    quiet, loud = np.quantile(sizes, [0.25, 0.98])
    return bool(quiet > _SMALLEST and loud < _LARGEST and np.log2(loud / quiet) < _MOST_OCTAVES)
