"""Blind estimation on a running stream: how much to look at, and when looking again can pay."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import softmax

from ..decision import UNKNOWN, Decision
from ..dsp.dc import without_mean
from .baseband import is_at_baseband
from .estimate import rough_offset
from .locate import DEFAULT_ROLLOFF, locate
from .spectrum import EstimationError, Floats, Samples, wrapped
from .twins import QUATERNARY

__all__ = ["DEFAULT_ROLLOFF", "Signal", "Survey"]

_LENGTHS = (1 << 16, 1 << 18, 1 << 20, 1 << 22)  # samples; a narrow or faint signal needs more
_SYMBOLS = (4096, 8192)  # the same, where the symbol rate is known
_ENOUGH_SYMBOLS = 1500
_OVERLAP = 0.25  # of a stretch, which the next one covers again: a burst may lie across the end
_BLOCK, _FRAME = 8192, 128  # samples over which a spectrum is averaged, and its bins
_NEWS = 1.25  # times the highest level so far; with 64 frames, two deviations of noise above it
_LONGEST_REST = 16  # longest stretches, after which a signal too narrow to be news gets its turn
_TOO_ROUGH = 0.12  # symbol rates; a bump's middle is not known better
_SAME_RATE = 0.003  # the classifier follows a clock error of 0.005
_KEYED_GAP = 32  # symbols; random bits are off for as long once in 4 billion
_UNNAMED = "a signal shows, but neither its symbol clock nor its family"
_TIE = 0.05  # nats; more windows settle nothing, and a verdict may count this ten times
_TWINS = "{} or {}: echoes or noise hide the pulse that tells them apart; give the symbol rate"
_SAME_PLACE = 0.3  # symbol rates


class Signal(NamedTuple):
    """Where a signal lies in the input streams."""

    sps: float
    center: float
    """Cycles per sample."""
    rolloff: float
    doubt: str | None = None
    """Why what was not given could only be assumed."""
    bandwidth: float | None = None
    """Cycles per sample, where it does not follow from a roll-off."""
    has_clock: bool = True
    """Without one, `sps` only suits the bandwidth, and there is no symbol rate to report."""
    least_symbols: int = 0
    """That a window needs."""
    modulation: str | None = None
    """What the survey took it for, where that is not PSK or QAM placed by its slopes."""
    twins: tuple[str, ...] = ()
    """Names between which it could not decide. A window, at one rate and centre, cannot either."""

    @property
    def width(self) -> float:
        """In symbol rates."""
        return 1 + self.rolloff if self.bandwidth is None else self.bandwidth * self.sps

    @property
    def longest_gap(self) -> int:
        """The symbols for which its power may fall within a burst."""
        return _KEYED_GAP if self.modulation in ("OOK", "AM") else self.least_symbols // 4

    def symbol_rates_to(self, frequency: float) -> float:
        """From the centre to `frequency`, which is in cycles per sample."""
        return wrapped(frequency - self.center) * self.sps

    def hedged(self, decision: Decision) -> Decision:
        """`decision`, unless only the choice between the `twins` has made it sure."""
        name, scores = decision.modulation, decision.log_likelihoods
        if self.twins not in ((), QUATERNARY) and decision.is_named:  # even the rate is open
            return replace(decision, modulation=UNKNOWN, reason=_TWINS.format(*self.twins))
        # A window takes its carrier from the slopes, which a cut band has moved.
        is_open = self.twins or (self.modulation in QUATERNARY and self.modulation != name)
        if not (is_open and name in QUATERNARY):
            return decision
        twins = scores.keys() & {*QUATERNARY} - {name}
        scores = scores | dict.fromkeys(twins, scores[name] - _TIE)
        shares = softmax(list(scores.values())).tolist()
        probabilities = dict(zip(scores, shares, strict=True))
        return replace(decision, log_likelihoods=scores, probabilities=probabilities)

    def is_same(self, other: Signal) -> bool:
        tolerance = _SAME_RATE if self.has_clock or other.has_clock else 0.5
        same_rate = abs(self.sps / other.sps - 1) < tolerance
        return same_rate and abs(self.symbol_rates_to(other.center)) < _SAME_PLACE


class Survey:
    """Estimates what is None among `sps`, `center` and `rolloff`, from stretches of the streams.

    Args:
        longest: The most samples per sensor to ask for, where the symbol rate is not known.

    Attributes:
        error: Why the latest stretch showed no signal.
    """

    def __init__(
        self, sps: float | None, center: float | None, rolloff: float | None, longest: int
    ) -> None:
        self._sps, self._center, self._rolloff = sps, center, rolloff
        wanted = [round(count * sps) for count in _SYMBOLS] if sps else _LENGTHS
        longest = max(longest, _LENGTHS[2]) if sps else longest
        self._lengths = sorted({min(length, longest) for length in wanted})
        self.error = ""
        self.forget()

    @property
    def length(self) -> int:
        """The samples per sensor that `examine` wants next."""
        return self._lengths[self._attempt]

    @property
    def wants_more(self) -> bool:
        """Whether a longer stretch may show what the latest one did not."""
        return self._attempt > 0

    def forget(self) -> None:
        """Take nothing as seen before, as after a retune."""
        self._attempt = self._rested = 0
        self._found: Signal | None = None
        self._seen: Floats | None = None

    def examine(self, samples: Samples, current: Signal | None) -> Signal | None:
        """A signal in `samples` that should replace `current`, if there is one.

        Fewer samples than `length` are all that there are.
        """
        count = samples.shape[1]
        if not (self._attempt or self._is_news(samples)):
            self._rested += count
            return None
        try:
            self._found, self.error = self._estimate(samples), ""
        except EstimationError as error:
            self.error = str(error)
        found, is_sure = self._found, current is not None and not current.doubt
        is_known = bool(found and current and is_sure and found.is_same(current))
        is_settled = is_known or (found and not found.doubt and count >= _enough(found) * found.sps)
        if not is_settled and count >= self.length and self.length < self._lengths[-1]:
            self._attempt += 1
            return None
        seen = self._seen
        self.forget()
        if found and not is_known and not (found.doubt and current):
            return found
        levels = _highest_levels(samples[:, : self.covered(count)])
        self._seen = levels if seen is None else np.maximum(levels, seen)
        if is_sure or not self._sps:
            return None
        rolloff = DEFAULT_ROLLOFF if self._rolloff is None else self._rolloff
        guess = Signal(
            self._sps, _rough_center(samples, self._sps, self._center), rolloff, self.error
        )
        return None if current and guess.is_same(current) else guess

    def covered(self, count: int) -> int:
        """How many of a stretch's `count` samples need not be examined again."""
        return round(count * (1 - _OVERLAP)) if count in self._lengths else count

    def _is_news(self, samples: Samples) -> bool:
        """Whether some frequency rises above all that has been examined in vain."""
        if self._seen is None or self._rested > _LONGEST_REST * self._lengths[-1]:
            return True
        return bool(np.any(_highest_levels(samples) > _NEWS * self._seen))

    def _estimate(self, samples: Samples) -> Signal:
        sps, center = self._sps, self._center
        is_real = not samples.imag.any()
        if sps and is_real and center == 0:
            raise EstimationError("a real signal at 0 Hz is its own mirror image")
        if sps and sps < 2:
            raise EstimationError("below 2 samples per symbol, the spectrum's slopes overlap")
        if sps and is_real and center is None and any(is_at_baseband(row, sps) for row in samples):
            return Signal(sps, 0.0, DEFAULT_ROLLOFF if self._rolloff is None else self._rolloff)
        near = abs(center) if is_real and center else center
        found = locate(samples, 1 / sps if sps else None, near, self._rolloff)
        place = float(abs(found.center) if is_real else found.center)
        signal = Signal(sps or 1 / found.rate, place, float(found.rolloff), twins=found.twins)
        if found.has_slopes and not found.is_beyond_linear:
            return signal
        if found.modulation:
            more = found.bandwidth, found.has_clock, found.least_symbols, found.modulation
            return Signal(*signal[:4], *more, found.twins)
        if sps:
            raise EstimationError("no signal with the given symbol rate stands out of the noise")
        return signal._replace(doubt=_UNNAMED, bandwidth=found.bandwidth, has_clock=False)


def _enough(signal: Signal) -> float:
    """The symbols that settle a survey. A name is a check that an estimate alone lacks."""
    if signal.modulation == "CW":
        return math.inf  # often a spur, and all that there is until a burst comes
    return 0 if signal.modulation else _ENOUGH_SYMBOLS


def _rough_center(samples: Samples, sps: float, given: float | None) -> float:
    """The best guess for a signal of a known rate whose clock does not show."""
    if not samples.imag.any():
        if given is not None:
            return abs(given)  # a receiver's audio filter makes a bump of any noise
        return abs(rough_offset(samples, sps, None) or min(1.25 / sps, 0.25))
    bump, expected = rough_offset(samples, sps, given), given or 0.0
    distance = 0.0 if bump is None else abs(bump - expected) * sps
    if bump is None or distance < _TOO_ROUGH or (given is not None and distance > 0.5):
        return expected
    return bump


def _highest_levels(samples: Samples) -> Floats:
    """Each frequency's level in its loudest block, shape (sensors, bins).

    The total power would miss a narrow burst, and one that a receiver's AGC has levelled.
    """
    highest = np.zeros((len(samples), _FRAME))
    for start in range(0, samples.shape[1] - _BLOCK + 1, _BLOCK):
        with np.errstate(all="ignore"):
            frames = without_mean(samples[:, start : start + _BLOCK]).reshape(
                len(samples), -1, _FRAME
            )
            powers = np.abs(fft.fft(frames)).astype(np.float64) ** 2
            levels = powers.sum(axis=1) - powers.max(axis=1)  # the loudest frame may be a click
        highest = np.maximum(highest, np.nan_to_num(levels, posinf=0))
    return highest
