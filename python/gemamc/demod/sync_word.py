"""A known word resolves the phase ambiguity that a constellation's symmetry leaves."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..kernels.jit import Array
from ..models.linear.alphabet import Alphabet
from .tracker import LONG_BLOCK, Segment, SymbolTracker

_LEAST, _MOST = 8, 1024  # symbols
_FIRST = 16.0  # nats at which the word is first believed: chance gives them once in 9 million
_AGAIN = 21.0  # at which it overrules an earlier one: once in a billion
_WRONG = 4.0  # the most nats that one wrong symbol costs
_SHARE = 0.8  # of all that a shorter word can tell
_ALIKE = 0.6  # correlation below which a place is not worth scoring
_PATIENCE = LONG_BLOCK  # symbols of a track that wait for the word
_FORMS = "sync_word must be bits such as 0x1ACFFC1D or 0b0111, or a list of constellation points"


class SyncWord:
    """From a string of bits in hexadecimal or binary, or from points, as a list or with commas."""

    def __init__(self, given: Any) -> None:
        text = given.replace(" ", "").lower() if isinstance(given, str) else ""
        self._is_bits = bool(re.fullmatch("0x[0-9a-f]+|(0b)?[01]+", text))
        if text.startswith("0x") and self._is_bits:
            text = "".join(f"{int(digit, 16):04b}" for digit in text[2:])
        try:
            items = list(text.removeprefix("0b")) if self._is_bits else text.split(",")
            self._values = np.array([complex(item) for item in (items if text else given)])
        except (TypeError, ValueError):
            raise ValueError(_FORMS) from None
        if not (np.isfinite(self._values).all() and self._values.any() or self._is_bits):
            raise ValueError(_FORMS)
        if not _LEAST <= len(self._values) <= _MOST:
            raise ValueError(f"sync_word must be {_LEAST} to {_MOST:,} bits or points long")

    def symbols_for(self, name: str, points: Array) -> Array:
        """A bit of 1 is positive. Where a symbol has two, the first is I and the second is Q."""
        values = self._values
        if self._is_bits:
            values = 2 * values.real - 1
            is_square = len(points) == 4 and np.allclose(points**4, -1, atol=0.01)
            if is_square and len(values) % 2 == 0:
                return np.asarray(values.view(complex) / math.sqrt(2))
            if len(points) != 2:
                raise ValueError(f"these bits are no sync_word for {name}, which needs its points")
            return np.asarray(np.sort(points)[(values > 0).astype(int)])
        # Points may be typed on any scale, and a word need not have the mean energy.
        scales = np.unique(np.abs(points).round(6)) / np.abs(values).max()
        for scale in sorted(scales[scales > 0], key=lambda scale: abs(scale - 1)):
            distances = np.abs(scale * values[:, None] - points)
            if distances.min(axis=1).max() < 0.05:
                return np.asarray(points[distances.argmin(axis=1)])
        raise ValueError(f"sync_word holds values that are not points of {name}")


class _Rotation(NamedTuple):
    steps: int = 0
    """Of the constellation's symmetry."""
    is_mirrored: bool = False
    """As when I and Q are swapped, or a receiver takes the lower sideband."""


class Resolver:
    """Rotates one track's symbols so that the word reads as given."""

    def __init__(self, word: SyncWord, track: SymbolTracker) -> None:
        self._points = points = track.points
        self._word = word.symbols_for(track.modulation, points)
        self._symmetry = Alphabet.of(points).symmetry
        self._is_offset = track.steps == 2
        self._first = min(_FIRST, _SHARE * len(self._word) * math.log(len(points)))
        # A word that resembles its own mirror image cannot tell the two apart.
        self._energy = np.vdot(self._word, self._word).real
        can_tell = abs(np.sum(self._word**2)) < _ALIKE * self._energy
        has_image = np.abs(points[:, None] - points.conj()).min(axis=1).max() < 0.01
        self._forms = [
            _Rotation(steps, is_mirrored)
            for is_mirrored in ((False, True) if can_tell and has_image else (False,))
            for steps in range(1 + self._is_offset)
        ]
        self._rotation: _Rotation | None = None
        self._has_begun, self._before = False, 0j
        self._held: Segment | None = None

    def resolved(self, segment: Segment) -> list[tuple[Segment, bool]]:
        """What may now come out, in parts, and whether each begins with a word that rotated it."""
        if held := self._held:
            times = np.array([held.times[0], segment.times[1]])
            symbols = np.append(held.symbols, segment.symbols)
            segment = segment._replace(symbols=symbols, times=times)
        count, cuts = len(segment.symbols), [(0, self._rotation or _Rotation(), False)]
        for place, rotation, nats in self._matches(segment):
            if rotation != self._rotation and nats > (_AGAIN if self._rotation else self._first):
                if not (self._rotation or self._has_begun):
                    cuts[0] = (0, rotation, False)
                cuts.append((place, rotation, True))
                self._rotation = rotation
        is_waiting = not (self._rotation or self._has_begun) and count < _PATIENCE
        stop = count if segment.is_last else 0 if is_waiting else count - len(self._word) + 1
        parts = []
        for (first, rotation, is_word), end in zip(
            cuts, [*(c[0] for c in cuts[1:]), stop], strict=True
        ):
            if first < end:
                rotated = segment._replace(symbols=self._by(rotation, segment.symbols))
                parts.append((_part(rotated, first, end), is_word))
        if stop > 0:
            self._has_begun, self._before = True, segment.symbols[stop - 1]
        self._held = _part(segment, max(stop, 0), count)
        return parts

    def _by(self, rotation: _Rotation, symbols: Array) -> Array:
        if self._is_offset and rotation.steps % 2:  # each I belongs with the Q before it
            symbols = symbols.real + 1j * np.append(self._before, symbols[:-1]).imag
        symbols = symbols.conj() if rotation.is_mirrored else symbols
        return np.asarray(symbols * np.exp(2j * np.pi * rotation.steps / self._symmetry).round(15))

    def _matches(self, segment: Segment) -> list[tuple[int, _Rotation, float]]:
        """The word's places in order, with its rotations and its nats against random symbols."""
        word, found = self._word, list[tuple[int, _Rotation, float]]()
        for form in self._forms if len(segment.symbols) >= len(word) else ():
            products = np.correlate(self._by(form, segment.symbols), word)
            places = np.flatnonzero(np.abs(products) > _ALIKE * self._energy)
            steps = np.rint(-np.angle(products[places]) * self._symmetry / math.tau).astype(int)
            for more in set((steps % self._symmetry).tolist()):
                if self._is_offset and more % 2:
                    continue
                rotation = form._replace(steps=(form.steps + more) % self._symmetry)
                own = places[steps % self._symmetry == more]
                seen = self._by(rotation, segment.symbols)[own[:, None] + np.arange(len(word))]
                nats = self._nats(seen, segment.snr).tolist()
                found += zip(own.tolist(), [rotation] * len(own), nats, strict=True)
        return sorted(found)

    def _nats(self, seen: Array, snr: float) -> Array:
        sharpness = min(max(snr, 0.5), 100)
        anything = logsumexp(-sharpness * np.abs(seen[..., None] - self._points) ** 2, axis=2)
        nats = math.log(len(self._points)) - sharpness * np.abs(seen - self._word) ** 2 - anything
        return np.asarray(np.maximum(nats, -_WRONG).sum(axis=1))


def _part(segment: Segment, first: int, stop: int) -> Segment:
    step = np.diff(segment.times, axis=0) / max(1, len(segment.symbols) - 1)
    times = segment.times[0] + step * [[first], [stop - 1]]
    return segment._replace(symbols=segment.symbols[first:stop], times=times)
