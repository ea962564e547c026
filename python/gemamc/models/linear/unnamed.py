"""Hypotheses without a name, which compete with the best constellation for the same soft symbols.

Each is scored as the constellations are: its log-likelihood ratio against white Gaussian symbols,
less the cost of its unknowns. To that it adds its log prior odds against a candidate. Hypotheses
that keep the candidate's points start from its score. Those that cannot win are not computed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import entr, gammaln

from ...kernels.jit import Array
from ...kernels.symbols import gaussian_ratios, ring_ratio, subset_saving
from ..evidence import PARAMETER_COST, SIGNIFICANT, bits_length
from ..spread import is_spread
from .decoded import Decoded
from .harmonics import OUTLIER_RATE
from .model import Fit
from .overlap import LEAST_POINTS, overlap_evidence
from .plan import KNOWN_NOISE, MOST_IMITATED

# Log prior odds. A true candidate trails another proper density by t nats in under e^-t of windows.
_COMMON, _UNCOMMON, _RARE = -2.0, -4.0, -6.0
_VISIBLE = 0.05  # nats per symbol; below it, noise piles the decisions on the outer points
_FITTED_SENSOR = 5.0  # nats that one more sensor of noise can add to a candidate's score
_FLOOR_ERRORS = 8.0  # of `noise_doubt`, that a rise in power must exceed to prove a signal

# What a real transmitter and its data may do to a candidate.
_DISTORTION = 0.008  # of the signal's power: an EVM of 9%
_FLOOR_ERROR = 1.15  # times the measured noise
_THINNEST = 1 / 3  # of the fitted noise, across the axis of real symbols
_PHASE_NOISE = 0.05  # nats per symbol
_LEAST_ENTROPY = 0.3  # of that of random symbols; a preamble in half of the window leaves 0.5
_STRAYS = 0.02  # of the symbols, which are not where their pattern puts them
_LONG_TAILS = 0.04  # the noise power that a tiny roll-off imitates at the band edges
_CODE_LIKENESS = 0.8  # data change one phase step in each period of at least 7 chips
_ORDER = 3  # symbols from which the next is predicted

GAUSSIAN = "the symbols look Gaussian: OFDM, too weak a signal, or a wrong symbol rate or centre"
CORRELATED = "each symbol follows from those before: tones, SSB, or the symbol rate is too high"
POWER_STEP = "the power steps within the window: find the bursts, or use shorter windows"
REAL = "the symbols lie on a line, but not at two points: DSB, PAM, or the symbol rate is wrong"
RING = "the amplitude is constant, but the phases fit no candidate: FM, FSK or another PSK"
SUBSET = "half of the points or more are unused: an idle pattern, or a smaller constellation"
PERIODIC = "the points in use change in a cycle: a tone, a preamble, pi/4-DQPSK, pi/2-BPSK or MSK"
SPREAD = "the symbols are the chips of a code that repeats: spread spectrum"
SCATTER = "the symbols scatter more than the noise explains: another constellation, or distortion"
MIDWAY = "some symbols lie midway between the points: a larger constellation, used unevenly"
OVERLAP = "two signals seem to overlap: add sensors, which can separate them"

Hypothesis = tuple[float, str]
"""Log evidence plus log prior, on the scale of `Fit.scores`; and what was seen, in words."""


def is_present(fit: Fit) -> bool:
    """Whether the power or the points show more than noise."""
    return fit.heard or fit.structure > _FITTED_SENSOR * (len(fit.channel.members) - 1) - _RARE


def best_unnamed(
    seen: Decoded, rolloff: float, may_be_spread: bool = True
) -> tuple[float, str | None]:
    """The highest score of an unnamed hypothesis, and its reason if that beats every candidate."""
    own, ring, strays = seen.fit.structure, _constant_envelope(seen), _stray_rate(seen)
    best = max(*_gaussian(seen), *_smooth_phase(seen, ring))
    pattern = max(_same_points(seen, strays, may_be_spread))
    if own > _VISIBLE * len(seen.soft):
        best = max(best, pattern)
        if best[0] > own:
            # These gain from the symbols' order and frequencies, so the candidate may do so too.
            score, reason = max(best, _half_of_the_points(seen, strays))
            best = score - _data_saving(seen.indices, seen.alphabet.size, strays), reason
    score, reason = max(best, (ring, RING), *_other_points(seen, rolloff))
    return score, reason if score > own else None


def _data_saving(indices: Array, size: int, strays: float) -> float:
    """Nats gained if the data are unscrambled: they favour some points, or repeat as preambles do.

    The points' probabilities have a uniform Dirichlet prior. The data must keep `_LEAST_ENTROPY` of
    what the decisions can carry, given their errors towards one neighbour.
    """
    count, uses = len(indices), np.bincount(indices)
    if size == 1 or count < 3:
        return 0.0
    length = math.lgamma(count + size) - math.lgamma(size) - float(gammaln(uses + 1).sum())
    for lag in (1, 2):
        is_new = np.append(np.ones(lag, int), indices[lag:] != indices[:-lag])
        length = min(length, bits_length(is_new) + int(is_new.sum()) * math.log(size - 1))
    random = count * math.log(size)
    errors = (strays - _STRAYS) / 2
    capacity = random - count * float(entr([errors, 1 - errors]).sum())
    return max(0.0, min(random - length, (1 - _LEAST_ENTROPY) * capacity) + _RARE)


def _gaussian(seen: Decoded) -> Iterator[Hypothesis]:
    """Gaussian symbols: white or correlated, with a step in power, or real."""
    fit, prior = seen.fit, _COMMON
    if fit.noise_doubt > KNOWN_NOISE:  # with no floor in sight, it is most likely all noise
        prior = -_RARE
    elif math.log1p(fit.snr) < _FLOOR_ERRORS * fit.noise_doubt:  # or a bump in the floor
        prior = 1.0
    # BPSK's distortion lies along its axis too, so a line gains nothing from being far thinner.
    most = 1 - (seen.alphabet.size == 2) * _THINNEST * seen.noise / (1 + seen.noise)
    correlated, real, step = gaussian_ratios(seen.soft, _ORDER, _DISTORTION, PARAMETER_COST, most)
    yield prior + correlated, CORRELATED if correlated > SIGNIFICANT else GAUSSIAN
    yield _COMMON + step, POWER_STEP
    yield _COMMON + real - fit.search_cost, REAL  # its axis needs the candidate's carrier


def _constant_envelope(seen: Decoded) -> float:
    """One amplitude and any phase.

    If the envelope is constant between the symbols too, it is the candidate that is rare: it needs
    an unshaped pulse. If not, this is a PSK of more phases, with the candidate's carrier.
    """
    shaped = _RARE - seen.fit.search_cost - _PHASE_NOISE * len(seen.soft)
    return ring_ratio(seen.fit.z, len(seen.soft)) + (-_RARE if seen.is_steady else shaped)


def _smooth_phase(seen: Decoded, ring: float) -> Iterator[Hypothesis]:
    """A `ring` whose phase steps follow from those before, as in a sweep or in FM by a tone."""
    if seen.is_steady:
        steps = seen.soft[1:] * seen.soft[:-1].conj()
        # Only the phase, one dimension of two, is still to be predicted.
        yield ring + gaussian_ratios(steps, _ORDER, _DISTORTION, PARAMETER_COST, 1.0)[0] / 2, RING


def _stray_rate(seen: Decoded) -> float:
    """With the wrong decisions, where each point has two neighbours."""
    return min(0.25, _STRAYS + math.erfc(seen.alphabet.spacing / 2 / seen.noise**0.5))


def _same_points(seen: Decoded, strays: float, may_be_spread: bool) -> Iterator[Hypothesis]:
    """The candidate's points in a sequence that is not data: idle, periodic, or a code's chips."""
    fit, size = seen.fit, seen.alphabet.size
    saving, period = subset_saving(seen.indices, size, strays)
    yield _RARE + fit.structure + saving, PERIODIC if period > 1 else SUBSET
    # Chips are BPSK or QPSK, but an equaliser makes any points out of a slice of them.
    may_be_chips = may_be_spread and (size <= 4 or fit.parameters.get("delay_spread"))
    # Two phase steps have four symbols, and each error costs their correlation twice its share.
    if may_be_chips and is_spread(seen.symbols, _CODE_LIKENESS * (1 - 2 * (strays - _STRAYS)) ** 4):
        yield _RARE + fit.structure + len(seen.indices) * math.log(size), SPREAD


def _half_of_the_points(seen: Decoded, strays: float) -> Hypothesis:
    """Unscrambled data on a smaller constellation that lies on the candidate's points."""
    size, half = seen.alphabet.size, seen.alphabet.size // 2
    ranks = np.argsort(np.argsort(-np.bincount(seen.indices, minlength=size)))[seen.indices]
    inside = ranks[ranks < half]
    saving = len(inside) * math.log((1 - strays) * size / half) + _data_saving(inside, half, strays)
    saving += (len(ranks) - len(inside)) * math.log(strays * size / (size - half))
    return _RARE + seen.fit.structure + saving - math.log(math.comb(size, half)), SUBSET


def _other_points(seen: Decoded, rolloff: float) -> Iterator[Hypothesis]:
    """Points anywhere; further points midway between the candidate's; or two signals' sums."""
    fit, alphabet, count = seen.fit, seen.alphabet, len(seen.soft)
    if (excess := seen.scatter / (_FLOOR_ERROR * fit.most_noise + _DISTORTION)) > 1:
        # The candidate expects the measured noise, or else a rare fault. Other points would lie
        # anywhere between two of its own, with a variance of spacing^2 / 12 or more.
        gain = min(count * _divergence(excess), -_RARE - _COMMON)
        gain -= count * _divergence(min(1.0, 12 * _data_scatter(seen) / alphabet.spacing**2))
        yield _COMMON + fit.structure + gain, SCATTER if fit.structure > -_RARE else GAUSSIAN
    if fit.outliers * math.log(2 + 1 / seen.noise) > -_RARE:
        # Nine in ten of what the candidate takes for outliers lie midway.
        own, midway = (_density(seen, sectors) for sectors in (0.0, 0.5))
        ratios = 1 + 0.9 * (midway - 1) / (1 + own / OUTLIER_RATE)
        yield _RARE + fit.structure + float(np.log(ratios).sum()), MIDWAY
    if alphabet.size >= LEAST_POINTS and fit.structure < MOST_IMITATED * count:
        edges = fit.edge_noise / seen.noise * (fit.most_noise > _LONG_TAILS)
        yield _UNCOMMON + overlap_evidence(seen.soft, edges, rolloff), OVERLAP


def _data_scatter(seen: Decoded) -> float:
    """The scatter without any preamble, whose two points may fit where the data's do not."""
    errors = np.abs(seen.soft - seen.symbols)[2:] ** 2
    data = errors[seen.indices[2:] != seen.indices[:-2]]
    return seen.scatter * max(1.0, float(data.mean() / (errors.mean() + 1e-30)) if data.size else 0)


def _divergence(ratio: float) -> float:
    """Nats per symbol that a model loses where the noise is `ratio` times what it expects."""
    return ratio - 1 - math.log(ratio)


def _density(seen: Decoded, sectors: float) -> Array:
    """(N,): of the points, rotated by so many `sectors`, over that of Gaussian symbols."""
    points = np.array([1, 1j]) @ seen.alphabet.points * np.exp(1j * sectors * seen.alphabet.sector)
    exponents = np.abs(seen.soft) ** 2 - np.abs(seen.soft - points[:, None]) ** 2 / seen.noise
    return np.asarray(np.exp(np.minimum(exponents, 50)).mean(axis=0) / seen.noise)
