"""The rate, tuning and format in the names that recorders give their files.

A number counts only where a recorder's pattern says what it is: in a name typed by hand, `20MHz`
may be a bandwidth, `100k` a symbol rate and `8sps` samples per symbol.
"""

from __future__ import annotations

import re
from pathlib import PurePath
from typing import NamedTuple

from ..units import parse_quantity
from .encoding import Encoding, encoding_named

_NUMBER = r"\d{1,12}(?:\.\d{1,12})?"
_ALONE = r"(?<![a-z\d.,])"
_CLOCK = r"(?:\d{6}|\d\d-\d\d-\d\d)"
_GQRX = r"gqrx_\d{8}_\d{6}_(?P<frequency>\d{1,12})_(?P<rate>\d{1,12})_fc"
_SATDUMP = _ALONE + r"(?P<rate>\d{4,12})SPS_(?P<frequency>\d{1,12})Hz"
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        _GQRX,
        _SATDUMP,
        # osmocom_fft
        rf"-f(?P<frequency>{_NUMBER}(?:e\+?\d\d?)?)-s(?P<rate>{_NUMBER}(?:e\+?\d\d?)?)(?:-t|\.|$)",
        # Universal Radio Hacker, whose decimal point is _
        r"-(?P<frequency>\d+(?:_\d+)?[kMG]?)Hz-(?P<rate>\d+(?:_\d+)?[kMG]?)Sps",
        # rtl_433
        rf"{_ALONE}(?P<frequency>{_NUMBER}(?:M|[kMG]?Hz))[_-](?P<rate>{_NUMBER}(?:k|[kM]?sps))(?![a-z\d])",
        rf"{_ALONE}(?P<rate>{_NUMBER}(?:k|[kM]?sps))[_-](?P<frequency>{_NUMBER}(?:M|[kMG]?Hz))(?![a-z\d])",
        # SDR++
        r"baseband_(?P<frequency>\d{1,12})Hz",
        # SDR#, HDSDR, SDRuno, SDRconnect, SDR Console, hackrf_transfer
        rf"{_CLOCK}(?:\.\d+)?Z?[_ ](?P<frequency>{_NUMBER}[kMG]?)Hz(?!_AF)",
        # kiwirecorder
        r"\d{8}T\d{6}Z_(?P<frequency>\d{1,12})_.*iq\.",
        # A rate with its unit, unless the digits before it may be its whole part, as in 2_4Msps.
        rf"{_ALONE}(?<![_-]\d_)(?<![_-]\d\d_)(?P<rate>{_NUMBER}[kM]|\d{{4,12}})sps(?![a-z])",
    )
]


class Named(NamedTuple):
    encoding: Encoding | None
    sample_rate: float | None
    frequency: float | None


def read_name(name: str, real: bool = False) -> Named:
    """`real` keeps SatDump's .s16, .f32, .s8 and .u8, which hold I and Q, as real samples."""
    encoding = encoding_named(PurePath(name).suffix[1:])
    if encoding is None and re.search(_GQRX, name, re.IGNORECASE):
        encoding = encoding_named("cf32")
    if encoding and not real and re.search(_SATDUMP, name, re.IGNORECASE):
        encoding = encoding._replace(is_complex=True)
    found: dict[str, float] = {}
    for match in filter(None, (pattern.search(name) for pattern in _PATTERNS)):
        for key, text in match.groupdict().items():
            found.setdefault(key, parse_quantity(text.replace("_", ".")))
    is_audio = name.lower().startswith("audio_")  # SDR++'s, named after the channel it demodulated
    return Named(encoding, found.get("rate"), None if is_audio else found.get("frequency") or None)
