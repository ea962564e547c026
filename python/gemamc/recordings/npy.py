"""NumPy's .npy files. Only the header is parsed: nothing is ever unpickled."""

from __future__ import annotations

import math
from pathlib import Path
from tokenize import TokenError
from typing import Any, Literal

import numpy as np
from numpy.lib import format as npy_format

from .encoding import Samples
from .inputs import Input
from .source import ReadOptions, SampleFile


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


class NpyFile(SampleFile):
    """The longer axis is time. Real numbers with a last or a shorter axis of 2 are I and Q."""

    length: int

    def __init__(self, file: Input, options: ReadOptions) -> None:
        path, size = file.path, file.size_for("a .npy file")
        file.close()
        self._shape, fortran, self._dtype, self._offset = _header(path)
        self._order: Literal["C", "F"] = "F" if fortran else "C"
        needed = self._offset + math.prod(self._shape) * self._dtype.itemsize
        if size < needed:
            raise ValueError(f"{path}: truncated: {size:,} of its {needed:,} bytes are there")
        shape = tuple(size for size in self._shape if size != 1) or (1,)
        may_pair = self._dtype.kind != "c" and not options.real
        if may_pair and len(shape) == 3 and shape[2] == 2:
            self._pair_axis: int | None = 2
        elif may_pair and len(shape) == 2 and min(shape) == 2:
            self._pair_axis = shape.index(2)
        elif len(shape) <= 2:
            self._pair_axis = None
        else:
            raise ValueError(f"{path}: shape {self._shape} is not (samples,) or (sensors, samples)")
        self._shape = shape
        axes = [size for axis, size in enumerate(shape) if axis != self._pair_axis]
        self._time_first = len(axes) == 2 and axes[0] > axes[1]
        length = max(axes) if all(axes) else 0
        is_complex = self._dtype.kind == "c" or self._pair_axis is not None
        super().__init__(path, min(axes) if len(axes) == 2 else 1, length, is_complex)
        self.describe("from the .npy header")

    def read(self, start: int, count: int) -> Samples:
        # Mapped anew for each read, so that the pages already read do not stay resident.
        array = np.memmap(self.path, self._dtype, "r", self._offset, self._shape, self._order)
        parts = [array] if self._pair_axis is None else np.moveaxis(array, self._pair_axis, 0)
        samples = np.zeros((self.channels, count), np.complex64)
        targets = [samples] if self._pair_axis is None else [samples.real, samples.imag]
        with np.errstate(over="ignore", invalid="ignore"):
            for target, part in zip(targets, parts, strict=True):
                target[...] = (part.T if self._time_first else part)[..., start : start + count]
        return samples

    def close(self) -> None:
        """No file stays open between reads."""


def _header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    with path.open("rb") as stream:
        try:
            major, _ = npy_format.read_magic(stream)
            read = (
                npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
            )
            shape, fortran, dtype = read(stream)
        except (ValueError, SyntaxError, TokenError, TypeError):
            raise ValueError(f"{path}: truncated, or not a .npy file: bad header") from None
        if dtype.hasobject:
            raise ValueError(f"{path}: holds pickled objects, which are never loaded; save numbers")
        if dtype.kind not in "cfiu" or min(shape, default=0) < 0:
            raise ValueError(f"{path}: holds {dtype} of shape {shape}, not an array of samples")
        return shape, fortran, dtype, stream.tell()
