"""Files of bare samples, as GNU Radio's file sink, rtl_sdr and hackrf_transfer write them."""

from __future__ import annotations

import re
from pathlib import Path

from .pipes import STANDARD_INPUT, Piped
from .source import Capture, Encoding, Interleaved, Options, Run, Source

_CF32 = Encoding("f", 4, True)
_ENCODINGS = {
    "cf32 fc32 32fc cfile complex c64 complex64": _CF32,
    "cf64 fc64 c128 complex128": Encoding("f", 8, True),
    "cs32 sc32 ci32": Encoding("i", 4, True),
    # Universal Radio Hacker counts the bits of I and Q together: its complex16s is 8 + 8.
    "cs16 sc16 ci16 c16 complex32s": Encoding("i", 2, True),
    "cu16 complex32u": Encoding("u", 2, True),
    "cs8 sc8 ci8 complex16s": Encoding("i", 1, True),
    "cu8 complex16u": Encoding("u", 1, True, bias=0.5),
    "f32 rf32": Encoding("f", 4, False),
    "s16 ri16": Encoding("i", 2, False),
}
FORMATS = {name: encoding for names, encoding in _ENCODINGS.items() for name in names.split()}
MAIN_FORMATS = tuple(names.split()[0] for names in _ENCODINGS)

_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_([1-9]\d*)_fc\.raw", re.IGNORECASE)


def encoding_named(name: str) -> Encoding | None:
    """The encoding that a format name or an extension stands for; `_be` makes it big-endian."""
    name = name.lower()
    encoding = FORMATS.get(name.removesuffix("_le").removesuffix("_be"))
    return encoding._replace(order=">") if encoding and name.endswith("_be") else encoding


def encoding_of(path: Path) -> Encoding | None:
    return _CF32 if _GQRX_NAME.fullmatch(path.name) else encoding_named(path.suffix[1:])


def open_raw(path: Path, encoding: Encoding, options: Options) -> Source:
    channels = options.num_channels or 1
    source: Source
    if path == STANDARD_INPUT:
        source = Piped(path, open(0, "rb", closefd=False), encoding, channels, options)  # noqa: SIM115
    elif not path.is_file():
        source = Piped(path, path.open("rb"), encoding, channels, options)
    else:
        frames = options.whole_frames(path, path.stat().st_size, encoding.sample_bytes * channels)
        source = Interleaved(path, path.open("rb"), encoding, channels, [Run(0, frames)])
    source.describe("from the file name")
    if name := _GQRX_NAME.fullmatch(path.name):
        source.describe("from the file name", float(name[2]), [Capture(0, float(name[1]))])
    return source
