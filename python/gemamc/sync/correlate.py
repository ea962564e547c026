"""Finds the bulk offsets between streams that each have their own carrier offset.

The product x[n] x*[n - 1 symbol] keeps the data and turns a carrier offset into a constant phase,
so one correlation of such products covers every lag. It only proposes lags. Each is then judged by
the cross-ambiguity at that lag, which is far more sensitive, against the lags that need no shift.

A score is the ambiguity's magnitude in units of its own noise: about 3 at most by chance, and the
square root of the number of symbols for two clean copies.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ..dsp.ambiguity import cross_ambiguity
from ..dsp.dc import without_mean
from ..dsp.peaks import vertex
from ..settings import Settings
from ..stream.buffer import Samples

SEGMENT_SYMBOLS = 1024  # of one stream, sought in the others
SIGNIFICANT = 5.5  # chance exceeds it once in 10**13 cells
CERTAIN = 12.0  # more than a shared preamble or the regularity of text gives
_MARGIN = 3.5  # by which a shift must beat staying; the difference has a deviation of 1
_RATIO = 2.5  # by which it must beat a match that is itself significant
_PROPOSALS = 12
_REFERENCES = 3

Floats = NDArray[np.float32]


class Offsets(NamedTuple):
    lags: list[int]
    """How many samples late each stream is; all equal when nothing should move."""
    confirmed: set[int]
    """Sensors that match another one once `lags` are applied."""
    pairs: int
    """Pairs of streams compared: the cost."""


class _ScoredLag(NamedTuple):
    score: float
    lag: float


class _Prepared:
    """One sensor's samples, filtered and brought to about two per symbol."""

    def __init__(self, samples: Samples, origin: int, settings: Settings) -> None:
        self.stride = 1 if settings.sps == 1 else 2
        self.samples, self.step = _condition(samples, settings)
        self.origin = round(origin / self.step)
        self.segment = min(SEGMENT_SYMBOLS * self.stride, len(self.samples) - self.origin)

    @cached_property
    def _products(self) -> Samples:
        products = np.zeros_like(self.samples)
        products[self.stride :] = self.samples[self.stride :] * self.samples[: -self.stride].conj()
        return products

    @cached_property
    def haystack(self) -> Samples:
        """Spectrum of the products at unit size, so that no loud stretch attracts the search."""
        size = np.abs(self._products)
        return self._spectrum(self._products / (size + 1e-3 * size.mean() + 1e-30))

    @cached_property
    def needle(self) -> Samples:
        products = self._products[self.origin : self.origin + self.segment]
        return self._spectrum(products / (np.sqrt(np.abs(products)) + 1e-15)).conj()

    def _spectrum(self, values: Samples) -> Samples:
        return fft.fft(values - values.mean(), fft.next_fast_len(len(self.samples) + self.segment))

    @cached_property
    def _padded(self) -> Samples:
        return sliding_window_view(np.pad(self.samples, self.segment), self.segment)

    def stretches(self, starts: NDArray[np.intp]) -> Samples:
        """A segment from each start, at one sample per symbol."""
        rows = np.clip(starts + self.segment, 0, len(self._padded) - 1)
        return self._padded[:, :: self.stride][rows]


def find_offsets(
    samples: Samples,
    origin: int,
    settings: Settings,
    trusted: Sequence[int],
    suspects: Sequence[int],
    least_score: float = SIGNIFICANT,
) -> Offsets:
    """Match each suspect's segment at `origin` with a reference, anywhere in `samples`.

    `trusted` sensors are known to agree with each other, and come best first. When no suspect
    matches them, the suspects are tried against each other: the trusted may hear another emitter.
    """
    order = [*trusted[:1], *suspects]
    streams = {sensor: _Prepared(samples[sensor], origin, settings) for sensor in order}
    pairs = 0
    for rank, reference in enumerate(order[: 1 if len(trusted) > 1 else _REFERENCES]):
        found = {}
        for sensor in order[rank + 1 :]:
            pairs += 1
            match = _best_match(streams[reference], streams[sensor], settings)
            if match.score >= least_score:
                found[sensor] = round(match.lag * streams[sensor].step)
        if found:
            found.update(dict.fromkeys(trusted if reference in trusted else [reference], 0))
            # A sensor that cannot be checked stays with the largest group.
            usual = Counter(found[sensor] for sensor in sorted(found)).most_common(1)[0][0]
            return Offsets([found.get(row, usual) for row in range(len(samples))], {*found}, pairs)
    return Offsets([0] * len(samples), set(), pairs)


def _best_match(reference: _Prepared, other: _Prepared, settings: Settings) -> _ScoredLag:
    """The lag of `other`: zero unless another one is clearly better."""
    staying = _staying_score(reference, other, reference.origin, settings)
    later = _proposals(reference, other, settings)
    earlier = [_ScoredLag(score, -lag) for score, lag in _proposals(other, reference, settings)]
    best = max((match.score for match in later + earlier), default=0.0)
    # A repeating payload matches at many lags: take the shortest of the good ones.
    good = [(match, 1) for match in later] + [(match, -1) for match in earlier]
    good = [(match, sign) for match, sign in good if match.score >= 0.8 * best]
    for match, sign in sorted(good, key=lambda entry: abs(entry[0].lag)):
        if not _beats(match.score, staying):
            continue
        # The streams may agree as they are where the match lies: one had only faded here.
        elsewhere = reference.origin + round(sign * match.lag)
        if _beats(match.score, _staying_score(reference, other, elsewhere, settings)):
            return match
    return _ScoredLag(staying, 0.0)


def _beats(moving: float, staying: float) -> bool:
    by_ratio = staying < SIGNIFICANT - 1 or moving >= _RATIO * staying
    return moving >= max(SIGNIFICANT, staying + _MARGIN) and by_ratio


def _free_lags(stream: _Prepared, settings: Settings) -> int:
    """The largest lag that the classifier takes up by itself."""
    return round(settings.max_lag * settings.sps / stream.step)


def _staying_score(reference: _Prepared, other: _Prepared, start: int, settings: Settings) -> float:
    """The best peak among the lags that need no shift; the flank of one outside is no peak."""
    free = _free_lags(reference, settings)
    scores = _scores(reference, start, other, np.arange(-free - 1, free + 2), settings)
    inner = scores[1:-1]
    return float(inner.max(initial=0, where=(inner >= scores[:-2]) & (inner >= scores[2:])))


def _proposals(first: _Prepared, second: _Prepared, settings: Settings) -> list[_ScoredLag]:
    """Where in `second` the segment of `first` may lie, beyond the free lags."""
    strength = np.abs(fft.ifft(second.haystack * first.needle)[: len(second.samples)])
    free = _free_lags(first, settings)
    strength[max(first.origin - free, 0) : first.origin + free + 1] = 0
    peaks = _peaks(strength, first.origin) - first.origin
    peaks = peaks[_scores(first, first.origin, second, peaks, settings) > 0.8 * SIGNIFICANT]
    around = peaks[:, None] + np.arange(-1, 2)
    scores = _scores(first, first.origin, second, around.ravel(), settings).reshape(-1, 3)
    return [
        _ScoredLag(float(row.max()), lag + int(row.argmax()) - 1 + vertex(row, int(row.argmax())))
        for lag, row in zip(peaks.tolist(), scores, strict=True)
        if abs(lag + int(row.argmax()) - 1) > free
    ]


def _peaks(strength: Floats, origin: int) -> NDArray[np.intp]:
    """The highest peaks, and the nearest of those that are almost as high."""
    places = np.flatnonzero(strength > 0.6 * strength.max())
    padded = np.pad(strength, 1)
    places = places[(strength[places] >= padded[places]) & (strength[places] > padded[places + 2])]
    highest = places[np.argsort(-strength[places], kind="stable")[:_PROPOSALS]]
    high = places[strength[places] > 0.75 * strength.max()]
    return np.union1d(highest, high[np.argsort(np.abs(high - origin), kind="stable")[:2]])


def _scores(
    first: _Prepared, start: int, second: _Prepared, lags: NDArray[np.intp], settings: Settings
) -> Floats:
    """The cross-ambiguity at each lag, at its best carrier offset."""
    if not len(lags):
        return np.zeros(0, np.float32)
    products = second.stretches(start + lags) * first.stretches(np.array([start])).conj()
    peak = cross_ambiguity(products, 2 * settings.max_cfo + 1 / products.shape[1])[0].max(axis=1)
    parts = np.ascontiguousarray(products).view(np.float32)
    return peak / np.sqrt(np.einsum("ij,ij->i", parts, parts) + 1e-30)


def _condition(samples: Samples, settings: Settings) -> tuple[Samples, float]:
    """Return the signal's band without DC or tones, and the input samples to one of its own."""
    clean = np.where(np.isfinite(samples), samples, np.complex64(0))
    size = np.maximum(np.abs(clean.real), np.abs(clean.imag))
    present = size > 0
    if present.any():
        # Far above any burst, the limit only keeps a wild sample from drowning the rest.
        limit = 4 * float(np.percentile(size[present][::7], 99))
        clean = without_mean(clean / np.maximum(size.astype(np.float64), limit)).astype(
            np.complex64
        )
    # A tone that starts abruptly leaves a click, at the same place in every stream.
    edge = min(round(64 * settings.sps), len(clean) // 16)
    ramp = np.sin(np.linspace(0, np.pi / 2, edge, dtype=np.float32)) ** 2
    clean[:edge] *= ramp
    clean[len(clean) - edge :] *= ramp[::-1]
    spectrum = fft.fft(clean, fft.next_fast_len(len(clean)))
    step = 1.0
    if settings.sps > 1:
        kept = min(fft.next_fast_len(math.ceil(2 * len(spectrum) / settings.sps)), len(spectrum))
        step = len(spectrum) / kept
        spectrum = np.concatenate((spectrum[: (kept + 1) // 2], spectrum[-(kept // 2) :]))
        frequency = np.abs(fft.fftfreq(kept, step / settings.sps)).astype(np.float32)
        spectrum *= np.clip(0.5 + (0.55 + settings.max_cfo / 2 - frequency) / 0.3, 0, 1)
    spectrum = _without_peaks(spectrum)  # a tone matches at every lag
    return fft.ifft(spectrum)[: math.ceil(len(samples) / step)], step


def _without_peaks(values: Samples) -> Samples:
    """Limit values to a few times the RMS of what the limit leaves."""
    power = np.abs(values) ** 2
    ceiling = np.inf
    for _ in range(6):
        ceiling = 25 * float(np.minimum(power, ceiling).mean()) + 1e-30
    return values * np.sqrt(ceiling / np.maximum(power, ceiling))
