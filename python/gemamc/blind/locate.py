"""Finds a signal of any family: guess its centre and rate, and let the classifier try each guess.

The guess whose model gains most over Gaussian noise, per sample, is the signal. Frequencies are in
cycles per sample.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..classifier import Classifier
from ..constellations import FAMILY_POINTS, GROUPS, family_names, resolve_candidates
from ..decision import Decision
from ..families.ofdm import find_prefix
from .estimate import estimate_linear
from .extent import Extent, Occupancy, loudest_burst
from .rates import folded_clock, keying_rates, square_pair
from .spectrum import EstimationError, Samples, cut_band, prepared, wrapped

DEFAULT_ROLLOFF = 0.3
UNCLOCKED = ("CW", "AM", "FM", "OFDM")

_EXCERPT = 1 << 13  # independent samples in which lines are sought
_TRIAL_SAMPLES, _TRIAL_SYMBOLS = 768, (256, 1024)  # independent ones; and the least and most
_CROWDED_ROLLOFFS = (0.2, 0.4, 0.8)
_LEAST_SYMBOLS = 40
_MOST_SENSORS = 4
_CONVINCING, _FAINT = 0.5, 0.02  # nats per symbol
_CARRIER = 0.15  # of a signal's power, in one line
_MOST_DC = 10.0  # times the rest of the power; a stronger constant is a carrier
_UNMISTAKABLE = ("2FSK", "4FSK", "8FSK")  # the rest have twins at another rate or in a wider band
_CARRIERS = ("CW", "AM", "OOK")
_CONSTELLATIONS = set(GROUPS["all"]) - family_names(resolve_candidates("all"))
_UNSLOPED = ("QPSK", *FAMILY_POINTS)
_AS_GOOD = 0.6  # of the evidence; keying also fits at twice its rate
_TWIN = 0.94
_CLOSE_ENOUGH = 0.025  # symbol rates; a centre as near as this to the expected one is that one
_SURE_PREFIX, _PREFIX_PER_WINDOW = 25.0, 120.0  # nats
_LONGEST_PREFIX_SEARCH = 1 << 16


class Location(NamedTuple):
    """A signal's place. Frequencies are in the unit of the sample rate."""

    center: float
    bandwidth: float
    rate: float
    """The symbol rate, or one that suits the bandwidth where `has_clock` is false."""
    has_clock: bool
    rolloff: float = DEFAULT_ROLLOFF
    modulation: str | None = None
    """What one window of it was named, if anything."""
    least_symbols: int = 0
    """At `rate`, that a window needs."""
    evidence: float = 0.0
    """Nats per sample."""
    has_slopes: bool = False
    """Whether its spectrum's slopes showed the clock of PSK or QAM."""

    @property
    def is_beyond_linear(self) -> bool:
        return self.modulation is not None and self.modulation not in _CONSTELLATIONS


def locate(
    samples: ArrayLike,
    rate: float | None = None,
    center: float | None = None,
    rolloff: float | None = None,
) -> Location:
    """The signal at `center`, or else the strongest that can be named, or else the strongest.

    Raises:
        EstimationError: Nothing stands out of the noise.
    """
    search = _Search(samples, rate, center, rolloff)
    linear, failure = None, EstimationError("no signal stands out of the noise")
    try:
        found = estimate_linear(search.rows, rate, center, rolloff)
        width = found.symbol_rate * (1 + found.rolloff)
        linear = Location(
            found.center, width, found.symbol_rate, True, found.rolloff, has_slopes=True
        )
    except EstimationError as error:
        failure = error if rate else failure
    named = search.tried(linear, search.burst(linear)) if linear else None
    if named and named.modulation in _CONSTELLATIONS and search.is_whole(named):
        return named
    if not (named or linear or rate) and (crowded := search.crowded()):
        if crowded.evidence > _CONVINCING * crowded.rate:
            return crowded
        named = crowded
    best = search.best(named)
    if best and linear and best.modulation == "CW" and not _overlap(best, linear):
        return linear  # a bare carrier beside a signal is a spur
    if result := best or linear or search.unnamed:
        return result
    raise failure


class _Search:
    def __init__(
        self,
        samples: ArrayLike,
        rate: float | None,
        center: float | None,
        rolloff: float | None,
    ) -> None:
        self.rows, self._means = prepared(samples)
        self._rate, self._center, self._rolloff = rate, center, rolloff
        self._is_real = not np.asarray(samples).imag.any()
        self._has_dc = abs(self._means[0]) ** 2 > _CARRIER and not self._is_real
        self.unnamed: Location | None = None
        self._occupancy = Occupancy(self.rows[0])

    @cached_property
    def _bumps(self) -> list[Extent]:
        return self._occupancy.bumps(self._center)

    def is_whole(self, found: Location) -> bool:
        """Whether a constellation is all of its signal. OOK and one FSK tone have clocks too."""
        own, occupancy = Extent(*found[:2]), self._occupancy
        burst = self.burst(own)
        burst = slice(
            burst.start, min(burst.stop, burst.start + round(_TRIAL_SYMBOLS[0] / found.rate))
        )
        lines = np.abs(fft.fft(self._cut(burst, own.center, 2 * own.width)[0][0])) ** 2
        has_carrier = np.convolve(lines, np.ones(3)).max() > _CARRIER * lines.sum()
        if has_carrier or found.evidence < _FAINT * found.rate:
            return False
        power = occupancy.power(own)
        wider = (bump for bump in self._bumps if bump.holds(own.center))
        return all(occupancy.power(bump) < 1.5 * power for bump in wider)

    def burst(self, place: Location | Extent) -> slice:
        return loudest_burst(self.rows[0], Extent(*place[:2]), _EXCERPT)

    def best(self, first: Location | None) -> Location | None:
        """The best reading of the strongest signal that has one."""
        found = [first] if first else []
        for extent in self._extents():
            if found and not (
                extent.holds(found[0].center) or Extent(*found[0][:2]).holds(extent.center)
            ):
                continue
            found += [one for one in self._readings(extent) if self._is_near(one)]
            if any(one.modulation in _UNMISTAKABLE and one.evidence > one.rate for one in found):
                break
        return _choice(found) if found else None

    def crowded(self) -> Location | None:
        """PSK or QAM at under 2 samples per symbol, whose slopes overlap and hide its place."""
        burst = self.burst(Extent(0.0, 1.0))
        rate = None if self._is_real else folded_clock(self.rows[0, : 16 * _EXCERPT])
        if rate is None:
            return None
        rolloffs = _CROWDED_ROLLOFFS if self._rolloff is None else (self._rolloff,)
        guess = Location(self._center or 0.0, 1.0, rate, True, has_slopes=True)
        found = (self.tried(guess._replace(rolloff=rolloff), burst) for rolloff in rolloffs)
        return max(filter(None, found), key=lambda one: one.evidence, default=None)

    def _is_near(self, found: Location) -> bool:
        reach = max(found.bandwidth, found.rate) * 0.75
        return self._center is None or abs(wrapped(found.center - self._center)) <= reach

    def _extents(self) -> Iterator[Extent]:
        """Those that differ by enough to matter. A width of 0 is a bare carrier."""
        occupancy, near, extents = self._occupancy, self._center, list(self._bumps)
        if extents and (near is None or extents[0].holds(near)):
            self.unnamed = self._nominal(extents[0])
        extents += filter(None, [occupancy.everything()])
        around = None if near is None else Extent(near, self._rate or 0.01)
        if carrier := occupancy.carrier(around):
            extents += [carrier, carrier._replace(width=0.0)]
        if near is not None and self._rate:
            extents[:0] = [Extent(near, min(1.0, width * self._rate)) for width in (2, 8)]
        if self._has_dc and not near:
            extents += filter(
                None, [Occupancy(self.rows[0] + self._means[0]).carrier(Extent(0, 0))]
            )
            extents.append(Extent(0.0, 0.0))
        if not self._rate:
            extents.append(Extent(0.25, 0.5) if self._is_real else Extent(0.0, 1.0))
        kept: list[Extent] = []
        for extent in extents:
            if not any(_is_like(extent, other) for other in kept):
                kept.append(extent)
                yield extent

    def _nominal(self, extent: Extent) -> Location:
        rate = max(extent.width, min(0.25, 4 * _TRIAL_SYMBOLS[0] / self.rows.shape[1]) / 2)
        return Location(*extent, self._rate or (rate if rate <= 0.5 else 1.0), bool(self._rate))

    def _readings(self, extent: Extent) -> Iterator[Location]:
        """The guesses within `extent` that the classifier names."""
        nominal = self._nominal(extent)
        is_constant = self._has_dc and extent == (0, 0)
        burst = (
            slice(0, self.rows.shape[1])
            if is_constant
            else self.burst(Extent(extent.center, extent.width or nominal.rate))
        )
        guesses = [nominal]
        if extent.width and burst.stop - burst.start > _LEAST_SYMBOLS:
            values, middle, scale = self._cut(
                burst, extent.center, 2.4 * extent.width, 1.2 * extent.width
            )
            if pair := square_pair(values[0]):
                center, bit_rate = wrapped(middle + pair.center * scale), pair.bit_rate * scale
                rates = [self._rate] if self._rate else [bit_rate, bit_rate / 2]
                guesses += [Location(center, extent.width, rate, True) for rate in rates]
            for rate in () if self._rate else (rate * scale for rate in keying_rates(values[0])):
                if all(abs(rate / guess.rate - 1) > 0.01 for guess in guesses[1:]):
                    guesses.append(Location(*extent, rate, True))
        found = [one for guess in guesses if (one := self.tried(guess, burst))]
        yield from found
        if extent.width and all(one.modulation == "OFDM" for one in found):
            yield from self._prefixes(nominal, burst)

    def _cut(
        self, burst: slice, center: float, rate: float, width: float = 1.0, dc: bool = False
    ) -> tuple[Samples, float, float]:
        """The band `width` wide about `center`, at about `rate`; with its true centre and rate."""
        rows = self.rows[:_MOST_SENSORS, burst] + dc * self._means[:_MOST_SENSORS, None]
        cut, center, rate = cut_band(fft.fft(rows, fft.next_fast_len(rows.shape[1])), center, rate)
        cut[:, np.abs(fft.fftfreq(cut.shape[1])) * rate > width / 2] = 0
        return fft.ifft(cut)[:, : int(rows.shape[1] * rate)], center, rate

    def tried(self, guess: Location, burst: slice) -> Location | None:
        """`guess` as the classifier corrects it on the middle of `burst`, if that names it."""
        if guess.rate > 1:
            return None
        least, most = (count / guess.rate for count in _TRIAL_SYMBOLS)
        length = min(max(least, _TRIAL_SAMPLES / max(guess.bandwidth, guess.rate / 2)), most)
        spare = max(0, round((burst.stop - burst.start - length) / 2))
        middle = slice(burst.start + spare, burst.stop - spare)
        if (middle.stop - middle.start) * guess.rate < _LEAST_SYMBOLS:
            return None
        # A constant is a radio's DC offset, unless the signal's own carrier lies there.
        if self._has_dc and abs(guess.center) < 0.5 * guess.rate:
            found = self._trial(guess._replace(center=0.0), middle, dc=True)
            if found and found.modulation in _CARRIERS and found.center == 0:
                is_meant = self._center == 0 or abs(self._means[0]) ** 2 > _MOST_DC
                return found if is_meant or found.modulation != "CW" else None
        return self._trial(guess, middle, dc=False)

    def _trial(self, guess: Location, middle: slice, dc: bool) -> Location | None:
        rate = max(4 * guess.rate, 1.5 * guess.bandwidth)
        samples, center, rate = self._cut(middle, guess.center, rate, dc=dc)
        rolloff = guess.rolloff if self._rolloff is None else self._rolloff
        # Without its slopes a constellation is no more than a rival, and the small ones will do.
        candidates = "all" if guess.has_slopes or self._rate else _UNSLOPED
        decision = Classifier(rate / guess.rate, candidates, rolloff, 8).classify(samples)
        if decision.modulation != decision.best:
            return None
        evidence = decision.log_likelihoods[decision.modulation] / (middle.stop - middle.start)
        found = guess._replace(rolloff=rolloff, modulation=decision.modulation, evidence=evidence)
        if decision.modulation in _CONSTELLATIONS:
            is_clear = guess.has_clock and evidence > _CONVINCING * guess.rate
            return (
                found
                if guess.has_slopes or is_clear and decision.modulation.startswith("pi/")
                else None
            )
        if not (guess.has_clock or decision.modulation in (*UNCLOCKED, "OOK")):
            return None
        return self._corrected(found, decision, center)

    def _corrected(self, found: Location, decision: Decision, tuned_to: float) -> Location:
        offsets = [sensor.cfo for sensor in decision.sensors if sensor.used]
        center = wrapped(tuned_to + (min(offsets) + max(offsets)) / 2 * found.rate)
        if (
            found.modulation in _CARRIERS
            and not tuned_to
            and abs(center) < _CLOSE_ENOUGH * found.rate
        ):
            center = 0.0  # a receiver leaves the mean in a signal that it does not tune
        width = found.bandwidth
        if "index" in decision.parameters:
            width = (2 * decision.parameters["deviation"] + 1) * found.rate  # Carson's rule
        elif found.has_clock and found.modulation in ("OQPSK", "OOK"):
            width = min(max(width, found.rate), 2 * found.rate)
        elif measured := self._occupancy.within(Extent(center, min(1.0, 3 * found.rate))):
            width = min(width, measured.width)
        if found.modulation == "OFDM":
            shortfall = _PREFIX_PER_WINDOW / decision.log_likelihoods["OFDM"]
            found = found._replace(
                least_symbols=math.ceil(len(decision.combined) * max(1, shortfall))
            )
        has_clock = bool(self._rate) or found.has_clock and found.modulation not in UNCLOCKED
        return found._replace(center=center, bandwidth=width, has_clock=has_clock)

    def _prefixes(self, nominal: Location, burst: slice) -> Iterator[Location]:
        """OFDM may need far more samples than a trial has, or fewer if its packets are short."""
        middle, longest = (
            (burst.start + burst.stop) // 2,
            _LONGEST_PREFIX_SEARCH / nominal.bandwidth,
        )
        for length in dict.fromkeys(int(min(longest / 4**k, self.rows.shape[1])) for k in range(4)):
            first = min(max(0, middle - length // 2), self.rows.shape[1] - length)
            values, _, rate = self._cut(
                slice(first, first + length), nominal.center, 1.1 * nominal.bandwidth
            )
            prefix = find_prefix(values[0])
            if prefix and prefix.evidence > _SURE_PREFIX:
                period = (prefix.lag + prefix.length) / rate
                window = max(10 * period, length * _PREFIX_PER_WINDOW / prefix.evidence)
                symbols = math.ceil(min(window, length) * nominal.rate)
                yield nominal._replace(
                    modulation="OFDM", least_symbols=symbols, evidence=prefix.evidence / length
                )


def _choice(found: list[Location]) -> Location:
    """The reading with the most evidence, or one nearly as good that says more."""
    # Those that do not overlap the first belong to a weaker signal.
    top = max((one for one in found if _overlap(one, found[0])), key=lambda one: one.evidence)
    # OQPSK with a wide roll-off fits as GMSK at twice the rate. True GMSK leads by a tenth or more.
    for one in found if top.modulation in ("GMSK", "MSK", "pi/2-BPSK") else ():
        if one.modulation == "OQPSK" and one.evidence > _TWIN * top.evidence and _overlap(one, top):
            return one
    same = [one for one in found if _kind(one) == _kind(top) and _overlap(one, top)]
    same = [one for one in same if one.evidence > _AS_GOOD * top.evidence]
    if top.modulation == "OFDM":  # any slice of it is OFDM too
        measured = [one for one in same if one.bandwidth not in (0.5, 1.0)]
        return max(measured or same, key=lambda one: (one.bandwidth, one.evidence))
    slowest = min((one.rate for one in same if one.has_clock), default=0.0)
    clocked = (one for one in same if one.has_clock and one.rate < 1.1 * slowest)
    return max(clocked, key=lambda one: one.evidence, default=top)


def _is_like(extent: Extent, other: Extent) -> bool:
    wider, narrower = max(extent.width, other.width), min(extent.width, other.width)
    return wider <= 1.4 * narrower and abs(wrapped(extent.center - other.center)) <= 0.1 * wider


def _overlap(one: Location, other: Location) -> bool:
    return (
        abs(wrapped(one.center - other.center)) <= max(one.bandwidth, other.bandwidth, one.rate) / 2
    )


def _kind(found: Location) -> str | None:
    return "2FSK" if found.modulation in ("MSK", "GMSK") else found.modulation
