"""A carrier, bare or with a message in its amplitude: CW and AM.

About the carrier's phase, I and Q are each Gaussian with a spectrum of their own. AM's message
lies in I alone. What Q holds beyond the noise is the oscillator's.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..kernels.jit import Array
from ..measure import Measurements, Signal
from .baseband import FusedSignal
from .carrier import LEAST_CARRIER, PHASE_PARTS, fit_carrier, line_share
from .evidence import SIGNIFICANT, floor_of, innovation, power_of
from .family import Assessment, Explanation, Family, Quantity
from .message import is_digital, is_tone, tone_evidence, without_noise

_LEAST_DEPTH = 0.05  # less is hum or a radio's own gain
_DEPTHS = np.geomspace(0.1, 1, 12)  # all equally likely, of a message that noise may hide
_BANDS = (0.03, 0.06, 0.12, 0.25, 0.5)  # and so are these for its width, in symbol rates
_DEEP = 0.75  # OOK has 1.4, and reads lower in noise
_MOST_DEPTH = 1.3  # more is a weak carrier beside something else
_MOST_SIDEBANDS = 0.15  # of a bare carrier's power; half a radian of phase noise would add 0.25
_SIDEBANDS = "a carrier with unequal sidebands: several tones, or AM through multipath"
_WEAK = "a carrier whose amplitude varies, too weak to tell AM from OOK"
_KEYED = "a carrier whose amplitude is keyed, but not on and off: ASK"


class Am(Family):
    names = ("CW", "AM")
    has_carrier = True
    idle = ("CW",)
    longest_gap = 32
    imitated_up_to = 0.7
    plots = {"AM": "Envelope over time"}
    quantities = {"depth": Quantity("depth")}

    def suggest(self, measured: Measurements) -> Iterator[Signal]:
        if (carrier := measured.carrier) and carrier.height > LEAST_CARRIER / 6:
            yield measured.unclocked(carrier.frequency)

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        return signal.shared(line_share) > LEAST_CARRIER

    def explain(self, signal: FusedSignal) -> Explanation | None:
        if not (fit := signal.shared(fit_carrier)):
            return None
        (count, width), level = fit.samples.shape, float(fit.levels.mean())
        rest, fading = fit.samples.ravel() - level, fit.levels - level
        floor = floor_of(fit.samples)
        noise, across = innovation(rest, floor), innovation(rest.imag, floor / 2)
        faint = _faint_message(rest - fading, level**2, floor, count)
        excess = power_of(rest.real - fading) - power_of(rest.imag)
        depth = math.sqrt(2 * max(excess, 0.0)) / (level + 1e-30)
        modulated = max(fit.modulated, fit.bare + min(faint, SIGNIFICANT))
        if modulated > fit.bare and depth > _LEAST_DEPTH:
            message = without_noise(rest.real, np.abs(np.fft.rfft(rest.imag)) ** 2)
            objection = _KEYED if is_digital(message) else None
            if is_tone(message):
                modulated += tone_evidence(rest.real, floor / 2)
            elif depth > _DEEP and excess < 2 * power_of(fit.samples.imag.mean(axis=1)):
                objection = objection or _WEAK
            if power_of(rest.imag) - across > 0.5 * excess or depth > _MOST_DEPTH:
                objection = _SIDEBANDS
            return Explanation(
                scores={"AM": modulated, "CW": fit.bare},
                snr=(level**2 + excess) * width / (2 * across),
                combined=fit.samples.real.mean(axis=1) / level,
                parameters={"depth": depth},
                objection=objection,
                cfo=fit.cfo,
            )
        sidebands = power_of(rest) - power_of(fading) - noise
        is_flanked = sidebands > _MOST_SIDEBANDS * level**2
        evidence = max(fit.bare, modulated)
        if level**2 > noise and not is_flanked:
            # In a short window a predictor follows a tone nearly as well, but the line is plain.
            evidence = max(evidence, SIGNIFICANT)
        is_flanked |= _mirrored_depth(rest / level, count) > _DEPTHS[0]
        return Explanation(
            scores={"CW": evidence, "AM": evidence + min(faint, -0.1)},
            snr=level**2 * width / noise,
            combined=fit.samples.mean(axis=1) / (level + 1e-30),
            objection=_SIDEBANDS if is_flanked else None,
            cfo=fit.cfo,
        )


def _faint_message(rest: Array, carrier: float, floor: float, count: int) -> float:
    """Nats for a message in I against none, averaged over its depth and band; Q shows the noise.

    So a weak carrier rules out only the depths that would have shown.
    """
    along, across = (
        np.abs(fft.rfft(part, norm="forward")[1 : count // 2 + 1]) ** 2 + floor / len(rest)
        for part in (rest.real, rest.imag)
    )
    sizes = np.unique(np.ceil(np.array(_BANDS) * count).clip(1, len(along))).astype(int)
    held, total = np.cumsum(along)[sizes - 1], along.sum() + across.sum()
    noise = np.minimum(across.mean(), (total - held) / (2 * len(along) - sizes))
    rises = 1 + _DEPTHS[:, None] ** 2 * carrier / (4 * sizes * noise)
    ratios = -2 * len(along) * np.log1p(held / total * (1 / rises - 1)) - sizes * np.log(rises)
    return float(np.logaddexp.reduce(ratios.ravel())) - math.log(ratios.size)


def _mirrored_depth(rest: Array, count: int) -> float:
    """The depth of AM whose sidebands echoes have turned, so that Q holds as much as I; or 0."""
    lines, bins = fft.fft(rest, norm="forward"), np.arange(PHASE_PARTS, count // 2)
    sums = np.cumsum(lines[bins] * lines[-bins])
    noise = np.median(np.abs(lines[np.append(bins, -bins)]) ** 2) / math.log(2)
    sure = sums[np.abs(sums) ** 2 > SIGNIFICANT * bins * noise**2]
    return math.sqrt(4 * np.max(np.abs(sure) + sure.real, initial=0.0))
