"""Blind estimation in the caller's units."""

from __future__ import annotations

from typing import NamedTuple

from numpy.typing import ArrayLike

from .. import checks
from ..measure import Given, Signal
from .search import EstimationError, acquire


class SignalParameters(NamedTuple):
    """A signal's parameters. The first two are in the unit of the sample rate."""

    symbol_rate: float
    center: float
    rolloff: float


class FoundSignal(NamedTuple):
    """Frequencies are in the unit of the sample rate."""

    center: float
    bandwidth: float
    symbol_rate: float | None
    """None for a signal that has none, or where none shows."""
    modulation: str | None
    """What one window of it was named, if anything."""


def find_signal(
    samples: ArrayLike, sample_rate: float = 1.0, *, center: float | None = None
) -> FoundSignal:
    """Find the centre and bandwidth of a signal of any family, and its symbol rate if it has one.

    The arguments and errors are those of `estimate_parameters`.
    """
    found = _located(samples, sample_rate, None, center, None)
    rate = sample_rate / found.sps if found.has_clock else None
    return FoundSignal(
        found.center * sample_rate, found.width / found.sps * sample_rate, rate, found.modulation
    )


def estimate_parameters(
    samples: ArrayLike,
    sample_rate: float = 1.0,
    *,
    symbol_rate: float | None = None,
    center: float | None = None,
    rolloff: float | None = None,
) -> SignalParameters:
    """Estimate the symbol rate, centre and roll-off of a digital single-carrier signal.

    It takes the signal at `center`; else one of the given symbol rate at 0 Hz; else the strongest
    that can be named. The signal may come in bursts, and needs about 300 symbols; more for a
    roll-off below 0.2 or a weak signal.

    Args:
        samples: Shape (sensors, samples) or (samples,), complex or real. The sensors need not
            be aligned, and those that hear nothing do no harm.
        sample_rate: In Hz, or 1 for results in cycles per sample.
        symbol_rate: If known; it is returned as given.
        center: The signal's offset, if known to half the symbol rate; it is refined.
        rolloff: If known; it is returned as given. FSK and OOK have none, and get 0.3.

    Raises:
        EstimationError: No such signal shows. The message says what is missing.
    """
    found = _located(samples, sample_rate, symbol_rate, center, rolloff)
    if not (found.has_clock and (found.modulation or found.bandwidth is None)):
        what = "with the given symbol rate" if symbol_rate else "with a symbol clock"
        instead = f"; there is {found.modulation}" if found.modulation else ""
        raise EstimationError(f"no signal {what} stands out of the noise{instead}")
    is_expected = center is not None and found.center == center / sample_rate
    return SignalParameters(
        symbol_rate=float(symbol_rate or sample_rate / found.sps),
        center=float(center or 0) if is_expected else found.center * sample_rate,
        rolloff=found.rolloff,
    )


def _located(
    samples: ArrayLike,
    sample_rate: float,
    symbol_rate: float | None,
    center: float | None,
    rolloff: float | None,
) -> Signal:
    sample_rate = checks.real("sample_rate", sample_rate, 1e-12, 1e15)
    rate = near = None
    if symbol_rate is not None:
        rate = checks.real("symbol_rate", symbol_rate, 1e-9 * sample_rate, sample_rate)
        rate /= sample_rate
    if center is not None:
        near = checks.real("center", center, -sample_rate / 2, sample_rate / 2) / sample_rate
    if rolloff is not None:
        rolloff = checks.real("rolloff", rolloff, 0, 1)
    return acquire(samples, Given(rate and 1 / rate, near, rolloff)).signal
