"""A carrier, bare or with a message in its amplitude: CW and AM.

About the carrier's phase, I and Q are each Gaussian with a spectrum of their own. AM's message
lies in I alone. What Q holds beyond the noise is the oscillator's.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..dsp.lines import moving_mean
from ..kernels.jit import Array
from .baseband import FusedSignal, Timing
from .carrier import find_carrier, line_share
from .evidence import PARAMETER_COST, SIGNIFICANT, floor_of, innovation, power_of
from .family import Assessment, Explanation, Family
from .fm import Fm
from .message import is_digital, is_tone, without_noise

_ORDER = 8
_PHASE_PARTS = 5  # of the window, over each of which the carrier's phase is averaged
_LEAST_CARRIER = 0.3  # of the power above the noise
_LEAST_DEPTH = 0.05  # less is hum or a radio's own gain
_SMOOTH = 0.6  # correlation of neighbours at 2 samples per symbol; a flat message has 0.64
_DEPTHS = np.geomspace(0.1, 1, 12)  # all equally likely, of a message that noise may hide
_BANDS = (0.03, 0.06, 0.12, 0.25, 0.5)  # and so are these for its width, in symbol rates
_DEEP = 0.75  # OOK has 1.4, and reads lower in noise
_MOST_DEPTH = 1.3  # more is a weak carrier beside something else
_MOST_REVERSED = 0.004  # of the samples
_LEAST_SKEWNESS = -1.0  # BPSK has less once three symbols in four are the same
_MOST_SIDEBANDS = 0.15  # of a bare carrier's power; half a radian of phase noise would add 0.25
_PREAMBLES = ("MSK", "GMSK", "2FSK", "OQPSK", "pi/2-BPSK")
_SIDEBANDS = "a carrier with odd sidebands: AM through echoes, narrow FM, or a signal by a DC spike"
_WEAK = "a carrier whose amplitude varies, too weak to tell AM from OOK: add sensors"
_KEYED = "the amplitude is keyed between levels: ASK, or OOK at another symbol rate"


class Am(Family):
    names = ("CW", "AM")
    has_carrier = True
    twins = ("BPSK", "pi/2-BPSK")  # ASK, or a tone's sidebands, less the mean

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        return line_share(signal) > _LEAST_CARRIER

    def explain(self, signal: FusedSignal) -> Explanation | None:
        cfo = find_carrier(signal)
        if cfo is None or signal.sps == 1:
            return None
        count, width = signal.num_symbols, min(4, round(signal.sps))
        samples = signal.band(width / 2).at(Timing().grid(count, width).ravel(), cfo)
        carrier = _followed(samples)
        level, floor = float(np.abs(carrier).mean()), floor_of(samples)
        if level**2 < _LEAST_CARRIER * (power_of(samples) - innovation(samples, floor)):
            return None
        turned = samples * np.exp(-1j * np.angle(carrier))
        rest = turned - level
        generic = math.log(innovation(samples, floor, _ORDER))
        in_phase, across = (innovation(part, floor / 2, _ORDER) for part in (rest.real, rest.imag))
        noise = innovation(rest, floor, _ORDER)
        cost = 2 * _PHASE_PARTS * PARAMETER_COST
        bare = len(rest) * (generic - math.log(noise)) - cost
        split = len(rest) * (generic - math.log(2 * math.sqrt(in_phase * across))) - cost
        split -= _ORDER / 2 * PARAMETER_COST

        fading = np.abs(carrier) - level
        faint = _faint_message(rest - fading, level**2, floor, count)
        aside = power_of(rest.imag.reshape(count, width).mean(axis=1)) + floor
        split = max(split, bare + min(faint, SIGNIFICANT))
        excess = power_of(rest.real - fading) - power_of(rest.imag)
        depth = math.sqrt(2 * max(excess, 0.0)) / (level + 1e-30)
        if split > bare and depth > _LEAST_DEPTH:
            message = without_noise(rest.real, np.abs(np.fft.rfft(rest.imag)) ** 2)
            # A message that turns from one sample to the next is pulses too short to resolve.
            least = _SMOOTH * 2 / width * float(message @ message)
            is_fast = float(message[1:] @ message[:-1]) < least
            is_keyed = is_digital(message) or (is_fast and not is_tone(message))
            # PSK that favours one point has a carrier too, but its amplitude turns negative.
            # So does overmodulated AM, whose message rises as far as it falls.
            only_falls = np.mean(message**3) < _LEAST_SKEWNESS * power_of(message) ** 1.5
            is_reversed = np.mean(level + message < -0.4 * level) > _MOST_REVERSED
            if is_reversed and (is_keyed or only_falls):
                return None
            is_lopsided = power_of(rest.imag) - across > 0.5 * excess or depth > _MOST_DEPTH
            objection = _SIDEBANDS if is_lopsided else _KEYED if is_keyed else None
            if depth > _DEEP and excess < 2 * aside and not is_tone(message):
                objection = objection or _WEAK
            return Explanation(
                scores={"AM": split, "CW": bare},
                snr=(level**2 + excess) * width / (2 * across),
                combined=turned.real.reshape(count, width).mean(axis=1) / level,
                parameters={"depth": depth},
                objection=objection,
                is_nameless=not is_lopsided,
                # Without the carrier, a tone's two sidebands are those of a preamble.
                replaces=dict.fromkeys(_PREAMBLES if is_tone(message) else (), 0.0),
                cfo=cfo,
            )
        sidebands = power_of(rest) - power_of(fading) - noise
        is_flanked = sidebands > _MOST_SIDEBANDS * level**2
        is_flanked |= _mirrored_depth(rest / level, count) > _DEPTHS[0]
        # Narrow FM keeps its carrier, and nothing else about it would have had FM asked.
        narrow = Fm().explain(signal) if sidebands > (_DEPTHS[0] * level) ** 2 else None
        if narrow and not narrow.objection:
            return narrow
        evidence = max(bare, split)
        if level**2 > noise and sidebands < _MOST_SIDEBANDS * level**2:
            # In a short window a predictor follows a tone nearly as well, but the line is plain.
            evidence = max(evidence, SIGNIFICANT)
        return Explanation(
            scores={"CW": evidence, "AM": evidence + min(max(faint, -SIGNIFICANT), -0.1)},
            snr=level**2 * width / noise,
            combined=turned.reshape(count, width).mean(axis=1) / (level + 1e-30),
            objection=_SIDEBANDS if is_flanked else None,
            cfo=cfo,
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
    lines, bins = fft.fft(rest, norm="forward"), np.arange(_PHASE_PARTS, count // 2)
    sums = np.cumsum(lines[bins] * lines[-bins])
    noise = np.median(np.abs(lines[np.append(bins, -bins)]) ** 2) / math.log(2)
    sure = sums[np.abs(sums) ** 2 > SIGNIFICANT * bins * noise**2]
    return math.sqrt(4 * np.max(np.abs(sure) + sure.real, initial=0.0))


def _followed(samples: Array) -> Array:
    """The carrier, smoothed twice so that little of the message passes."""
    length = len(samples) // _PHASE_PARTS // 2 * 2 + 1
    return moving_mean(moving_mean(samples, length), length)
