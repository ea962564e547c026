"""How samples are stored, and the names and extensions that say so."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]


class Encoding(NamedTuple):
    """How one sample of one channel is stored."""

    kind: str
    """Of each component: "f" for floats, "i" for signed and "u" for unsigned integers."""
    size: int
    """Bytes in each component."""
    is_complex: bool
    order: str = "<"
    bias: float = 0.0
    """Added to each integer first: an RTL-SDR's zero is 127.5, where SigMF and WAV have 128."""
    spare_bits: int = 0
    """The high bits of an integer that lie above its full scale."""

    @property
    def sample_bytes(self) -> int:
        return self.size * (2 if self.is_complex else 1)

    @property
    def datatype(self) -> str:
        """The name in SigMF's scheme."""
        order = "" if self.size == 1 else "_le" if self.order == "<" else "_be"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{8 * self.size}{order}"

    @property
    def name(self) -> str:
        """The name that `--format` takes."""
        kind = "s" if self.kind == "i" else self.kind
        order = "_be" if self.datatype.endswith("_be") else ""
        return f"{'c' if self.is_complex else ''}{kind}{8 * self.size}{order}"

    def decode(self, data: bytes) -> Samples:
        """The samples, with an integer's full scale as 1."""
        if self.size == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, slice(1, 4) if self.order == "<" else slice(0, 3)] = np.frombuffer(
                data, np.uint8
            ).reshape(-1, 3)
            return self._replace(size=4).decode(padded.tobytes())
        values: NDArray[Any] = np.frombuffer(data, f"{self.order}{self.kind}{self.size}")
        if self.kind != "f":
            full_scale = 2.0 ** (8 * self.size - 1 - self.spare_bits)
            shift = self.bias - (full_scale if self.kind == "u" else 0)
            exact = np.float32 if self.size <= 2 else np.float64
            values = np.add(values, shift, dtype=exact) / full_scale
        with np.errstate(over="ignore", invalid="ignore"):
            values = values.astype(np.float32, copy=False)
            if self.kind == "f":
                values = values * 1  # quiets signalling NaNs, at which NumPy would warn
        return values.view(np.complex64) if self.is_complex else values.astype(np.complex64)


_ENCODINGS = {
    "cf32 fc32 32fc cfile complex c64 complex64": Encoding("f", 4, True),
    "cf64 fc64 c128 complex128": Encoding("f", 8, True),
    "cs32 sc32 ci32 c32": Encoding("i", 4, True),
    # Universal Radio Hacker counts the bits of I and Q together: its complex16s is 8 + 8.
    "cs16 sc16 ci16 c16 complex32s": Encoding("i", 2, True),
    "cu16 complex32u": Encoding("u", 2, True),
    "cs8 sc8 ci8 c8 complex16s": Encoding("i", 1, True),
    "cu8 uc8 complex16u": Encoding("u", 1, True, bias=0.5),
    "f32 rf32": Encoding("f", 4, False),
    "f64 rf64": Encoding("f", 8, False),
    "s32 ri32": Encoding("i", 4, False),
    "s16 ri16": Encoding("i", 2, False),
    "u16 ru16": Encoding("u", 2, False),
    "s8 ri8": Encoding("i", 1, False),
    "u8 ru8": Encoding("u", 1, False, bias=0.5),
}
_BY_NAME = {name: encoding for names, encoding in _ENCODINGS.items() for name in names.split()}
RAW_FORMATS = tuple(encoding.name for encoding in _ENCODINGS.values())


def encoding_named(name: str) -> Encoding | None:
    """The encoding that a format name or an extension stands for; `_be` makes it big-endian."""
    name = name.lower()
    encoding = _BY_NAME.get(name.removesuffix("_le").removesuffix("_be"))
    return encoding._replace(order=">") if encoding and name.endswith("_be") else encoding
