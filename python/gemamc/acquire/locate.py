"""Finds a signal of any family: guess its centre and rate, and let the classifier try each guess.

The guess whose model gains most over Gaussian noise, per sample, is the signal. Frequencies are in
cycles per sample.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .estimate import estimate_linear, estimate_without_edges
from .extent import Occupancy, Region, loudest_burst
from .rates import folded_clock, keying_rates, narrow_fsk_rate, square_pair
from .spectrum import EstimationError, wrapped
from .trial import (
    CARRIER,
    CONSTELLATIONS,
    DEFAULT_ROLLOFF,
    LEAST_SYMBOLS,
    TRIAL_SYMBOLS,
    UNCLOCKED,
    Location,
    Trials,
)
from .twins import QUATERNARY, by_pulse

__all__ = ["DEFAULT_ROLLOFF", "UNCLOCKED", "Location", "locate"]

_EXCERPT = 1 << 13  # independent samples in which lines are sought
_CROWDED_ROLLOFFS = (0.2, 0.4, 0.8)
_FAINT = 0.02  # nats per symbol
_UNMISTAKABLE = ("2FSK", "4FSK", "8FSK")  # the rest have twins at another rate or in a wider band
_MSK_LIKE = ("GMSK", "MSK", "pi/2-BPSK")
_MISTAKABLE = (*_MSK_LIKE, "OOK")  # OQPSK at half the rate; pulses at twice the rate
_NEARLY_ALL = 0.85  # of the power above the noise
_AS_GOOD = 0.6  # of the evidence; keying also fits at twice its rate
_TWIN = 0.92  # of the evidence; OQPSK and MSK at twice its rate each reach it on the other
_SLICE = 0.2  # of the evidence for a whole signal; a name with less fits only a slice of it
_SHARPENED = 0.3  # of the evidence; with less, the clock is that of pairs of pulses
_IDLE_SLICE = 0.7  # the same for symbols that carry little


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
    found = _likeliest(search)
    return by_pulse(search, found, search.burst(found.extent))


def _likeliest(search: _Search) -> Location:
    rate, center, rolloff = search.rate, search.center, search.rolloff
    linear, failure = None, EstimationError("no signal stands out of the noise")
    try:
        found = estimate_linear(search.rows, rate, center, rolloff)
        width = found.symbol_rate * (1 + found.rolloff)
        linear = Location(found.center, width, found.symbol_rate, True, found.rolloff)
        linear = linear._replace(has_slopes=True)
    except EstimationError as error:
        failure = error if rate else failure
    named = search.tried(linear, search.burst(linear.extent)) if linear else None
    if named and named.modulation == "pi/2-BPSK" and search.has_carrier(named):
        linear = named = None  # one sideband of a keyed carrier has slopes and a clock too
    if (
        named
        and named.modulation in CONSTELLATIONS
        and not named.is_idle
        and search.is_whole(named)
    ):
        return named
    if not linear and (search.is_real or not rate):
        named = search.without_edges() or (None if rate else search.crowded())
        if named and named.is_convincing:
            return named
    best = search.best(named)
    if best and linear:
        # A bare carrier beside a signal, or on a clearer one, is a spur. Any other reading that
        # explains far less than the slopes' own, even if that was declined, fits only a slice.
        is_bare, is_on_it = best.modulation == "CW", best.overlaps(linear)
        least = search.sloped * (1.0 if is_bare else _AS_GOOD)
        if (best.evidence <= least) if is_on_it else is_bare:
            return linear
    if best and (whole := search.far_better_than(best)):
        return whole
    if result := best or linear or search.unnamed():
        return result
    raise failure


class _Search(Trials):
    @cached_property
    def _bumps(self) -> list[Region]:
        return self.occupancy.bumps(self.center)

    def burst(self, extent: Region) -> slice:
        return loudest_burst(self.rows[0], extent, _EXCERPT)

    def unnamed(self) -> Location | None:
        """The strongest bump, if it lies where the signal is expected."""
        bump = next(iter(self._bumps), None)
        return (
            self.nominal(bump)
            if bump and (self.center is None or bump.holds(self.center))
            else None
        )

    def is_whole(self, found: Location) -> bool:
        """Whether a constellation is all of its signal. OOK and one FSK tone have clocks too."""
        if self.has_carrier(found) or found.evidence < _FAINT * found.rate:
            return False
        own, power = found.extent, self.occupancy.power
        return all(power(bump) < 1.5 * power(own) for bump in self._bumps if bump.holds(own.center))

    def has_carrier(self, found: Location) -> bool:
        burst = self.burst(found.extent)
        stop = min(burst.stop, burst.start + round(TRIAL_SYMBOLS[0] / found.rate))
        values = self.cut(slice(burst.start, stop), found.center, 2 * found.bandwidth)[0][0]
        lines = np.abs(fft.fft(values)) ** 2
        return bool(np.convolve(lines, np.ones(3)).max() > CARRIER * lines.sum())

    def far_better_than(self, found: Location) -> Location | None:
        """A nameless reading, of which `found` explains only a slice or traces only the outline."""
        whole = max(filter(found.overlaps, self.nameless), key=_evidence, default=None)
        share = _IDLE_SLICE if found.is_idle and not found.has_slopes else _SLICE
        return whole if whole and 0 < found.evidence < share * whole.evidence else None

    def without_edges(self) -> Location | None:
        """PSK or QAM whose slopes a filter has cut off."""
        found = estimate_without_edges(self.rows, self.center)
        if found is None or found.symbol_rate > 0.5:
            return None
        rate, center, rolloff = found
        if self.rate and abs(rate / self.rate - 1) > 0.01:
            return None
        rate = self.rate or rate
        # What is left of the band places the carrier too roughly to tell QPSK from its twin.
        is_told = self.center is not None and abs(self.center - center) < rate / 8
        guess = Location(center, rate, rate, True, rolloff, has_slopes=True, twins=QUATERNARY)
        guess = guess._replace(center=self.center or 0.0, twins=()) if is_told else guess
        named = self.tried(guess, self.burst(guess.extent))
        if named is None or named.is_beyond_linear or named.is_idle:
            return None
        return named if named.is_convincing or self.is_whole(named) else None

    def crowded(self) -> Location | None:
        """PSK or QAM at under 2 samples per symbol, whose slopes overlap and hide its place."""
        rate = None if self.is_real else folded_clock(self.rows[0, : 16 * _EXCERPT])
        if rate is None:
            return None
        rolloffs = _CROWDED_ROLLOFFS if self.rolloff is None else (self.rolloff,)
        guess = Location(self.center or 0.0, 1.0, rate, True, has_slopes=True)
        burst = self.burst(Region(0.0, 1.0))
        found = (self.tried(guess._replace(rolloff=rolloff), burst) for rolloff in rolloffs)
        linear = [one for one in found if one and not one.is_beyond_linear]
        return _clearest(linear) if linear and not self.has_carrier(guess) else None

    def best(self, first: Location | None) -> Location | None:
        """The best reading of the strongest signal that has one."""
        found = [first] if first else []
        for extent in self._extents():
            own = found[0].extent if found else extent
            if not (extent.holds(own.center) or own.holds(extent.center)):
                continue
            found += [one for one in self._readings(extent) if self._is_near(one)]
            if any(map(self._is_final, found)):
                break
        return _choice(found) if found else None

    def _is_final(self, found: Location) -> bool:
        """Whether no wider band could hold a better reading."""
        if not found.is_convincing:
            return False
        power, everything = self.occupancy.power, Region(0.0, 1.0)
        is_all = power(found.extent) > _NEARLY_ALL * power(everything)
        return found.modulation in _UNMISTAKABLE or (is_all and not self.has_dc)

    def _is_near(self, found: Location) -> bool:
        reach = max(found.bandwidth, found.rate) * 0.75
        return self.center is None or abs(wrapped(found.center - self.center)) <= reach

    def _extents(self) -> Iterator[Region]:
        """Those that differ by enough to matter. A width of 0 is a bare carrier."""
        occupancy, near, extents = self.occupancy, self.center, list(self._bumps)
        extents += filter(None, [occupancy.everything()])
        if carrier := occupancy.carrier(None if near is None else Region(near, self.rate or 0.01)):
            extents += [carrier, carrier._replace(width=0.0)]
        if near is not None and self.rate:
            extents[:0] = [Region(near, min(1.0, width * self.rate)) for width in (2, 8)]
        if self.has_dc and not near:
            constant = Region(0.0, 0.0)
            extents += filter(None, [Occupancy(self.rows[0] + self.means[0]).carrier(constant)])
            extents.append(constant)
        if not self.rate:
            extents.append(Region(0.25, 0.5) if self.is_real else Region(0.0, 1.0))
        kept: list[Region] = []
        for extent in extents:
            if not any(_is_like(extent, other) for other in kept):
                kept.append(extent)
                yield extent

    def _readings(self, extent: Region) -> list[Location]:
        """The guesses within `extent` that the classifier names."""
        nominal, burst = self.nominal(extent), slice(0, self.rows.shape[1])
        if not (self.has_dc and extent == (0, 0)):
            burst = self.burst(Region(extent.center, extent.width or nominal.rate))
        found: list[Location] = []
        rates: list[float] = []
        for guess in itertools.chain(self._clocks(extent, burst), [nominal]):
            if guess is not nominal and any(abs(guess.rate / rate - 1) < 0.01 for rate in rates):
                continue
            rates.append(guess.rate)
            if (one := self.tried(guess, burst)) and one.modulation in _MSK_LIKE and not self.rate:
                rates.append(one.rate / 2)
                twin = Location(one.center, extent.width, one.rate / 2, True)
                found += filter(None, [self.tried(twin, burst)])
            found += filter(None, [one])
            if any(one.is_convincing and one.modulation not in _MISTAKABLE for one in found):
                break
        if extent.width and all(one.modulation == "OFDM" for one in found):
            found += self.prefixes(nominal, burst)
        return found

    def _clocks(self, extent: Region, burst: slice) -> Iterator[Location]:
        """The symbol rates that lines suggest, likeliest first."""
        if not extent.width or burst.stop - burst.start <= LEAST_SYMBOLS:
            return
        center, width = extent
        # The square of rectangular OQPSK has its lines only once the pulses are rounded.
        for kept in (1.2, 0.5):
            values, middle, scale = self.cut(burst, center, 2.4 * width, kept * width)
            if pair := square_pair(values[0]):
                place, bit_rate = wrapped(middle + pair.center * scale), pair.bit_rate * scale
                rates = [self.rate] if self.rate else [bit_rate, bit_rate / 2]
                yield from (Location(place, width, rate, True) for rate in rates)
        # Close tones change faster than their band is wide.
        for kept, slowest in () if self.rate else ((1.2, 0.0), (2.5, 1.2 * width)):
            values, _, scale = self.cut(burst, center, 2 * kept * width, kept * width)
            rates = [rate * scale for rate in keying_rates(values[0], width / scale)]
            yield from (Location(*extent, rate, True) for rate in rates if rate > slowest)
        if not self.rate and width < 0.25:
            values, _, scale = self.cut(burst, center, 4 * width, 2 * width)
            if rate := narrow_fsk_rate(values[0]):
                yield Location(*extent, rate * scale, True)


def _choice(found: list[Location]) -> Location:
    """The reading with the most evidence, or one nearly as good that says more."""
    # Those that do not overlap the first belong to a weaker signal.
    found = [one for one in found if one.overlaps(found[0])]
    if any(one.modulation in ("AM", "FM") for one in found):  # a test tone looks like 0101...
        found = [one for one in found if not (one.is_idle and one.has_clock and not one.has_slopes)]
    top = _clearest(found)
    # Without its clock, OOK gains evidence with every widening of the band that sharpens its edges.
    on_clock = [one for one in found if one.modulation == "OOK" and one.is_convincing]
    if top.modulation == "OOK" and any(
        one.evidence > _SHARPENED * top.evidence for one in on_clock
    ):
        top = _clearest(found := on_clock)
    found = [one for one in found if one.overlaps(top) and one.evidence > _AS_GOOD * top.evidence]
    close = {one.modulation for one in found if one.evidence > _TWIN * top.evidence}
    keyed = next((name for name in _MSK_LIKE if name in close), None)
    if keyed and "OQPSK" in close and top.modulation in (*_MSK_LIKE, "OQPSK"):
        top = top._replace(twins=("OQPSK", keyed))  # `by_pulse` decides, if it can
        found = [one._replace(twins=top.twins) for one in found]
    same = [one for one in found if _kind(one) == _kind(top)] or [top]
    if top.modulation == "OFDM":  # any slice of it is OFDM too
        measured = [one for one in same if one.bandwidth not in (0.5, 1.0)]
        return max(measured or same, key=lambda one: (one.bandwidth, one.evidence))
    slowest = min((one.rate for one in same if one.has_clock), default=0.0)
    return _clearest([one for one in same if one.has_clock and one.rate < 1.1 * slowest] or [top])


def _clearest(found: list[Location]) -> Location:
    return max(found, key=_evidence)


def _evidence(found: Location) -> float:
    return found.evidence


def _is_like(extent: Region, other: Region) -> bool:
    wider, narrower = max(extent.width, other.width), min(extent.width, other.width)
    return wider <= 1.4 * narrower and abs(wrapped(extent.center - other.center)) <= 0.1 * wider


def _kind(found: Location) -> str | None:
    return "2FSK" if found.modulation in ("MSK", "GMSK") else found.modulation
