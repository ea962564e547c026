"""Rates, frequencies and times, as people type and read them."""

from __future__ import annotations

import argparse
import math
import re

_NUMBER = r"(?P<number>[-+]?(?:\d[\d_]*\.?\d*|\.\d+))(?:e(?P<exponent>[-+]?\d{1,3}))?"
_RATE = re.compile(
    _NUMBER + r"\s*(?P<prefix>[kmg]?)(?:hz|sps|sa?/s|sym/s|baud|bd|s)?", re.IGNORECASE
)
_TIME = re.compile(_NUMBER + r"\s*(?P<prefix>[mu]?)s?")
# No radio runs at millihertz, so "2.4m" can only be a lazy "2.4M".
_RATE_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}
_TIME_PREFIXES = {"": 0, "m": -3, "u": -6}


def _parse(text: str, pattern: re.Pattern[str], prefixes: dict[str, int], examples: str) -> float:
    match = pattern.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if match:
        # Adding exponents keeps 31.25k exact, where a multiplication might round.
        exponent = int(match["exponent"] or 0) + prefixes[match["prefix"].lower()]
        value = float(f"{match['number'].replace('_', '')}e{exponent}")
        if math.isfinite(value):
            return value
    raise ValueError(f"{text!r} is not a number such as {examples}")


def parse_quantity(text: str) -> float:
    """A rate or frequency in Hz, from `2.4M`, `2.4e6`, `31.25k`, `-12 kHz` and the like."""
    return _parse(text, _RATE, _RATE_PREFIXES, "48000, 2.4e6, 2.4M or 31.25k")


def quantity(text: str) -> float:
    """`parse_quantity` as an argparse type."""
    try:
        return parse_quantity(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def seconds(text: str) -> float:
    """An argparse type for a time such as `1.5`, `1.5s` or `20ms`."""
    try:
        return _parse(text, _TIME, _TIME_PREFIXES, "1.5, 1.5s or 20ms")
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def format_quantity(value: float, unit: str, digits: int = 6) -> str:
    """`31250, "Hz"` as `31.25 kHz`."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.{digits}g} {prefix}{unit}"
    return f"{value:.{digits}g} {unit}"
