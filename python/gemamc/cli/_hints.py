"""What else a user might try on a recording."""

from __future__ import annotations

from ..acquire import EstimationError, estimate_parameters
from ..acquire.emitters import beside, ranked
from ..detect import detect
from ..measure import Signal
from ..report.span import plural
from ..units import format_quantity
from ._playback import Playback


def better_options(playback: Playback) -> str | None:
    """The options for a signal that shows elsewhere than the given ones say."""
    span, rate = playback.span, playback.span.sample_rate
    if not (span.symbol_rate and playback.signal and playback.signal.sps > 1):
        return None
    try:
        found = estimate_parameters(playback.loudest, rate)
    except EstimationError:
        return None
    if playback.signal.is_same(Signal(rate / found.symbol_rate, found.center / rate, 0)):
        return None
    return (
        "no symbol clock shows as given, but another does; try "
        f"--symbol-rate {found.symbol_rate:.6g} --center {found.center:.6g}"
    )


def other_signals(playback: Playback) -> str | None:
    """Points to `scan` if the loudest block holds more than the signal that was chosen."""
    signal, rate = playback.signal, playback.span.sample_rate
    if not (signal and playback.covered) or signal.sps == 1:
        return None
    if (others := playback.receiver.others) is None:
        length = playback.loudest.shape[1]
        others = beside(playback.covered, ranked(detect(playback.loudest, rate), length))
    others = tuple(center for center in others if not playback.covered.holds(center))
    if not others:
        return None
    places = ", ".join(format_quantity(center * rate, "Hz", 3) for center in others[:3])
    places += ", ..." * (len(others) > 3)
    return (
        f"{plural(len(others), 'other signal')} in the band, at {places}; "
        "gemamc scan lists them all, and --center picks one"
    )
