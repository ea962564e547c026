"""A hypothesis without a name: several steady tones.

A short predictor cannot follow many lines, so a model with periodic symbols would gain on them.
"""

from __future__ import annotations

import math

import numpy as np

from ..dsp.lines import LineSpectrum, moving_mean, rotation
from ..kernels.jit import Array
from .baseband import FusedSignal
from .carrier import PHASE_PARTS, line_share
from .evidence import PARAMETER_COST, floor_of, innovation, power_of
from .family import Assessment, Explanation, Family

_MOST_TONES = 8
_LEAST_SHARE = 0.1  # of the power, in the strongest
_MOST_LEFT = 0.5  # of the second tone, above the noise
_TONES = "several steady tones, which carry no data: signalling tones, hum or an idle pattern"


class Tones(Family):
    has_carrier = True

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        return signal.shared(line_share) > _LEAST_SHARE

    def explain(self, signal: FusedSignal) -> Explanation | None:
        values, _ = signal.inside(signal.band(0.4 * signal.sps))
        floor, times = floor_of(values), np.arange(len(values))
        length = len(values) // PHASE_PARTS | 1
        rest, cost = values, 2 * PHASE_PARTS * PARAMETER_COST
        frequencies, powers = list[float](), list[float]()
        while len(powers) < _MOST_TONES:
            frequency = LineSpectrum(rest, 1.0).tallest(0.0, 0.5).frequency
            wave = rotation(frequency * times)
            less = rest - wave * moving_mean(rest * wave.conj(), length)
            power = power_of(rest) - power_of(less)
            least = cost / len(rest) * (power_of(less) + floor)
            if power <= (least if powers else _LEAST_SHARE * power_of(values)):
                break
            rest, frequencies, powers = less, [*frequencies, frequency], [*powers, power]
        if len(powers) < 2 or _are_sidebands(np.array(frequencies), np.array(powers), len(rest)):
            return None
        noise = innovation(rest, floor)
        if power_of(rest) - noise > _MOST_LEFT * powers[1]:
            return None
        evidence = len(values) * math.log(innovation(values, floor) / noise) - cost * len(powers)
        snr, unread = power_of(values) / noise, np.zeros(signal.num_symbols)
        return Explanation({"": evidence}, snr, unread, objection=_TONES)


def _are_sidebands(frequencies: Array, powers: Array, count: int) -> bool:
    """Whether three or more lie in pairs about one frequency, as a modulated carrier's do."""
    strong = frequencies[powers > powers[1] / 4]
    mirrored = strong.min() + strong.max() - strong
    return len(strong) > 2 and bool(
        np.abs(mirrored[:, None] - frequencies).min(axis=1).max() < 2 / count
    )
