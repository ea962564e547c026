"""Flat channels: the sensors' maximal-ratio sum, and the M-step that improves their weights."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...kernels.combining import combine_banks, combined_noise
from ...kernels.jit import Array
from ...kernels.sensors import advance, fit_sensors, recombine
from .align import Alignment
from .carrier import Belief
from .grouping import FilterOutputs
from .model import ChannelEstimate
from .scoring import Combination, Scores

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
    echo_evidence: float
    """The nats that neighbouring symbols would gain by predicting the symbols or their errors."""


class Combiner:
    """The members of `channel`, from `outputs` that are tuned to its offsets, as one `stream`."""

    def __init__(
        self, aligned: Alignment, outputs: FilterOutputs, bank: Array, channel: ChannelEstimate
    ) -> None:
        self._model, self._floor, self._channel = aligned.model, aligned.floor, channel
        self._bank, count = bank, outputs.count
        _, gains, delays, own, _, clock, leak = channel
        snr, noise, variance, trusted = combined_noise(gains, own, aligned.floor)
        bounds = self._model.filter.bounds(count, outputs.edge, snr if trusted else math.inf)
        combined, self._cover, profile, power = combine_banks(
            bank, count, gains, delays, clock, own, leak, bounds, 2 + round(abs(clock) * count / 2)
        )
        max_cfo = self._model.settings.max_cfo
        belief = Belief.of(aligned.carrier, channel.cfos.item(0), max_cfo, count)
        self.stream = Combination(
            combined, profile, count, clock, noise / power, variance, trusted > 0.5, belief,
            self._model.filter.oversampled,
        )  # fmt: skip

    def refine(self, scores: Scores) -> Refinement:
        """Update each sensor's delay, phase, gain, carrier offset, DC and noise."""
        model, channel, floor, count = self._model, self._channel, self._floor, self.stream.length
        state, work = scores.fit.state, scores.fit.work
        delays, rolloff = channel.delays + state.delay, model.settings.rolloff
        # Minus the raised cosine's second derivative at its peak.
        curvature = (math.pi**2 / 3 + rolloff**2 * (math.pi**2 - 8)) * model.filter.oversampled
        most_spin = 1 / (math.tau * count) if model.free_carrier and len(delays) > 1 else 0.0
        outputs, gains, dc, steps = fit_sensors(
            self._bank, self._cover, count, work, delays, state.clock, channel.cfos, floor,
            (curvature, most_spin, _DC_EVIDENCE, _NOISE_DEPARTURE),
        )  # fmt: skip
        noise = steps[2]
        gained, disagreement, leak, memory, echoes = recombine(
            outputs, self._cover, work, gains, noise, _DC_EVIDENCE if model.free_carrier else 1e30
        )
        # Errors far below the points' spacing do no harm, unless the points are echoes themselves.
        echoes = max(memory, echoes if state.noise > HARMLESS * state.gain**2 else 0.0)
        offset = state.cfo - model.alphabets[scores.best].turn
        cfos = advance(gains, delays, channel.cfos, steps, state.phase, offset)
        better = ChannelEstimate(channel.members, gains, delays, noise, cfos, state.clock, leak)
        return Refinement(better, dc, gained, disagreement, echoes)
