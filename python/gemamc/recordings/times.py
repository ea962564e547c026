"""Dates as recorders write them, in exact seconds since 1970: a float would lose samples."""

from __future__ import annotations

import datetime
import re
from fractions import Fraction

_ISO_8601 = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)[T ](\d\d):?(\d\d):?([0-5]\d|60)(?:[.,](?P<digits>\d{1,30}))?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?(?:Z|UTC)?",
    re.IGNORECASE,
)


def unix_time(year: int, month: int, day: int, hour: int, minute: int, second: int) -> Fraction:
    """Raises ValueError if there is no such date. `second` may be a leap second's 60."""
    moment = datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.timezone.utc)
    return Fraction(int(moment.timestamp()) + second)


def parse_datetime(text: str) -> tuple[Fraction, Fraction]:
    """The time, taken as UTC unless it names an offset, and the step of its last digit."""
    match = _ISO_8601.fullmatch(text)
    if match is None:
        raise ValueError(f"{text!r} is not an ISO 8601 time")
    digits = match["digits"] or ""
    step = Fraction(1, 10 ** len(digits))
    time = unix_time(*map(int, match.groups()[:6])) + int(digits or 0) * step
    zone = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    return time - (-zone if match["sign"] == "-" else zone), step
