"""Blind estimation on a running stream: how much to look at, and when looking again can pay."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..dsp.dc import without_mean
from ..dsp.spectrum import Floats, Samples
from ..measure import DEFAULT_ROLLOFF, Given, Signal
from ..models.registry import family_of
from .baseband import is_at_baseband
from .search import Acquired, EstimationError, acquire

_LENGTHS = (1 << 16, 1 << 18, 1 << 20)  # samples; a narrow or faint signal needs more
_SYMBOLS = (4096, 8192)  # the same, where the symbol rate is known
_OVERLAP = 0.25  # of a stretch, which the next one covers again: a burst may lie across the end
_BLOCK, _FRAME = 8192, 128  # samples over which a spectrum is averaged, and its bins
_NEWS = 1.25  # times the highest level so far; with 64 frames, two deviations of noise above it
_LONGEST_REST = 16  # longest stretches, after which a signal too narrow to be news gets its turn


class Schedule:
    """Estimates what is not `given`, from stretches of the streams.

    Args:
        shortest: The samples per sensor to begin with, where the symbol rate is not known;
        longest: and the most to ask for.

    Attributes:
        error: Why the latest stretch showed no signal.
    """

    def __init__(
        self, given: Given, sample_rate: float | None, shortest: int, longest: int
    ) -> None:
        self._given, self._sample_rate = given, sample_rate
        wanted = [max(length, shortest) for length in _LENGTHS]
        if given.sps:
            wanted, longest = [round(count * given.sps) for count in _SYMBOLS], _LENGTHS[-1]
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
        self._found: Acquired | None = None
        self._seen: Floats | None = None

    def examine(self, samples: Samples, current: Signal | None) -> Acquired | None:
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
        is_known = bool(found and current and is_sure and found.signal.is_same(current))
        is_settled = is_known or (found and _has_message(found.signal))
        if not is_settled and count >= self.length and self.length < self._lengths[-1]:
            self._attempt += 1
            return None
        seen = self._seen
        self.forget()
        is_better = is_settled or not (current and current.modulation)
        if found and not is_known and is_better and not (found.signal.doubt and current):
            return found
        levels = _highest_levels(samples[:, : self.covered(count)])
        self._seen = levels if seen is None else np.maximum(levels, seen)
        if is_sure or not self._given.sps:
            return None
        guess = self._assumed(samples)._replace(doubt=self.error)
        return None if current and guess.is_same(current) else Acquired(guess)

    def covered(self, count: int) -> int:
        """How many of a stretch's `count` samples need not be examined again."""
        return round(count * (1 - _OVERLAP)) if count in self._lengths else count

    def _is_news(self, samples: Samples) -> bool:
        """Whether some frequency rises above all that has been examined in vain."""
        if self._seen is None or self._rested > _LONGEST_REST * self._lengths[-1]:
            return True
        return bool(np.any(_highest_levels(samples) > _NEWS * self._seen))

    def _estimate(self, samples: Samples) -> Acquired:
        given, is_real = self._given, not samples.imag.any()
        sps, center = given.sps, given.center
        if sps and is_real and center == 0:
            raise EstimationError("a real signal at 0 Hz is its own mirror image")
        if sps and sps < 2:
            raise EstimationError("below 2 samples per symbol, the band edges overlap")
        if sps and is_real and center is None and any(is_at_baseband(row, sps) for row in samples):
            return Acquired(self._assumed(samples)._replace(center=0.0))
        if is_real and center:
            given = given._replace(center=abs(center))
        return acquire(samples, given, self._sample_rate)

    def _assumed(self, samples: Samples) -> Signal:
        """At the given rate, where the signal is expected. Audio has it above 0 Hz."""
        sps, center, rolloff, *_ = self._given
        assert sps
        if not samples.imag.any():
            center = min(1.25 / sps, 0.25) if center is None else abs(center)
        return Signal(sps, center or 0.0, DEFAULT_ROLLOFF if rolloff is None else rolloff)


def _has_message(signal: Signal) -> bool:
    """A bare carrier is often a spur, and all that there is until a burst comes."""
    return signal.modulation not in (None, *family_of(signal.modulation).idle)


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
