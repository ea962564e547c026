"""What a receiver needs to know of a signal in order to tune to it."""

from __future__ import annotations

from typing import NamedTuple

from ..dsp.spectrum import wrapped

DEFAULT_ROLLOFF = 0.3
_SAME_RATE = 0.003  # the classifier follows a clock error of 0.005
_SAME_PLACE = 0.3  # symbol rates


class Given(NamedTuple):
    """What the user has said of a signal. None asks for an estimate."""

    sps: float | None = None
    center: float | None = None
    rolloff: float | None = None
    expected: float = 0.0
    """The given centre, or else the frequency to which the radio is tuned."""
    candidates: tuple[str, ...] = ()
    """A registered family is tried only if it is among them."""

    def decimated(self, center: float, decimation: float) -> Given:
        """In the stream that is tuned to `center` and decimated."""
        expected = (
            wrapped((self.expected if self.center is None else self.center) - center) * decimation
        )
        sps = self.sps and self.sps / decimation
        given = None if self.center is None else expected
        return self._replace(sps=sps, center=given, expected=expected)


class Signal(NamedTuple):
    """Where a signal lies in a stream of samples. Frequencies are in cycles per sample."""

    sps: float
    center: float
    rolloff: float = DEFAULT_ROLLOFF
    doubt: str | None = None
    """Why what was not given could only be assumed."""
    bandwidth: float | None = None
    """None where the band edges give the centre, and the roll-off gives the width."""
    has_clock: bool = True
    """Without one, `sps` only suits the bandwidth, and there is no symbol rate to report."""
    least_symbols: int = 0
    """That a window needs."""
    modulation: str | None = None
    """What acquisition classified it as, if anything."""
    equivalents: tuple[str, ...] = ()
    """Names that fit as well at another rate or centre, which no window can tell apart."""

    @property
    def width(self) -> float:
        """In symbol rates."""
        return 1 + self.rolloff if self.bandwidth is None else self.bandwidth * self.sps

    def symbol_rates_to(self, frequency: float) -> float:
        """From the centre to `frequency`."""
        return wrapped(frequency - self.center) * self.sps

    def is_same(self, other: Signal) -> bool:
        tolerance = _SAME_RATE if self.has_clock or other.has_clock else 0.5
        same_rate = abs(self.sps / other.sps - 1) < tolerance
        return same_rate and abs(self.symbol_rates_to(other.center)) < _SAME_PLACE

    def undecimated(self, center: float, decimation: float) -> Signal:
        """In the stream that was tuned to `center` and decimated to give this one."""
        return self._replace(
            sps=self.sps * decimation,
            center=wrapped(center + self.center / decimation),
            bandwidth=self.bandwidth and self.bandwidth / decimation,
        )

    def decimated(self, center: float, decimation: float) -> Signal:
        """The inverse of `undecimated`."""
        return self._replace(center=wrapped(self.center - center)).undecimated(0, 1 / decimation)
