"""Flat channels: the sensors' maximal-ratio sum, and the M-step that improves their weights."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...kernels.combining import combine_banks, combined_noise
from ...kernels.jit import Array, borrowed, helper
from ...kernels.sensors import advance, fit_sensors, recombine
from .carrier import belief_of
from .channel import ChannelEstimate
from .memory import Carrier
from .plan import Scene, held_times
from .scoring import CandidateFit, Combination
from .spectrum import NoiseFloors

HARMLESS = 0.002  # distortion, as a share of the power, that even 256QAM bears
_DC_EVIDENCE = 7.0  # nats, which chance passes once in a thousand
_NOISE_DEPARTURE = 4.0  # standard errors before the residual replaces the measured floor


class Refinement(NamedTuple):
    channel: ChannelEstimate
    dc: Array
    """What is left of each member's DC offset, at the filter's output."""
    gained: float
    """The nats by which `channel` fits the same soft symbols better."""
    disagreement: float
    """The combined symbols' noise, judged by how the sensors differ; 0 with only one."""
    isi_evidence: float
    """The nats that neighbouring symbols would gain by predicting the symbols or their errors."""


@helper
def combine(
    scene: Scene, bank: Array, channel: ChannelEstimate, floors: NoiseFloors, carrier: Carrier
) -> tuple[Combination, Array]:
    """The members of `channel` as one stream, and the symbols that each holds.

    Their `bank` is tuned to the channel's offsets.
    """
    traits, count = scene.traits, scene.layout.length
    _, gains, delays, own, cfos, clock, leak = channel
    snr, noise, variance, trusted = combined_noise(gains, own, floors)
    snr = snr if trusted else math.inf
    bounds = held_times(scene.tails, traits.span, count, scene.layout.edge, snr)
    combined, cover, profile, power = combine_banks(
        bank, count, gains, delays, clock, own, leak, bounds, 2 + round(abs(clock) * count / 2)
    )
    belief = belief_of(carrier, cfos[0], traits.max_cfo, count)
    stream = Combination(
        combined, profile, count, clock, noise / power, variance, trusted > 0.5, belief,
        traits.oversampled,
    )  # fmt: skip
    return stream, cover


@helper
def refine(
    scene: Scene,
    bank: Array,
    cover: Array,
    channel: ChannelEstimate,
    floors: NoiseFloors,
    fit: CandidateFit,
    turn: float,
) -> Refinement:
    """Update each sensor's delay, phase, gain, carrier offset, DC and noise.

    The constellation of `fit` rotates by `turn` cycles per symbol.
    """
    bank, cover, floors, fit = borrowed((bank, cover, floors, fit))
    traits, count, state = scene.traits, scene.layout.length, fit.state
    delays = channel.delays.copy()
    for place in range(delays.size):
        delays[place] += state.delay
    # Minus the raised cosine's second derivative at its peak.
    curvature = (math.pi**2 / 3 + traits.rolloff**2 * (math.pi**2 - 8)) * traits.oversampled
    most_spin = 1 / (2 * math.pi * count) if traits.free_carrier and delays.size > 1 else 0.0
    outputs, gains, dc, steps = fit_sensors(
        bank, cover, count, fit.work, delays, state.clock, channel.cfos, floors,
        (curvature, most_spin, _DC_EVIDENCE, _NOISE_DEPARTURE),
    )  # fmt: skip
    noise = steps[2]
    gained, disagreement, leak, memory, isi = recombine(
        outputs, cover, fit.work, gains, noise, _DC_EVIDENCE if traits.free_carrier else 1e30
    )
    # Errors far below the points' spacing do no harm, unless multipath made the points.
    isi = max(memory, isi if state.noise > HARMLESS * state.gain**2 else 0.0)
    cfos = advance(gains, delays, channel.cfos, steps, state.phase, state.cfo - turn)
    better = ChannelEstimate(channel.members, gains, delays, noise, cfos, state.clock, leak)
    return Refinement(better, dc, gained, disagreement, isi)
