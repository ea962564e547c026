"""A window's fit over flat channels: align, combine, score the candidates, refine, and repeat.

It is one kernel, since Python between the stages would take longer than they do.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import Array, borrowed, kernel
from ...kernels.spectrum import periodograms
from ..observation import Observation
from .align import FLOOR_RIPPLE, Spectrum, align
from .ascent import ROTATION
from .candidates import CandidateFits, fit_candidates
from .channel import ChannelEstimate
from .combining import combine, refine
from .grouping import filter_sensor
from .memory import Carrier, ChannelMemory, remember
from .model import Fit, Model
from .plan import Layout, Scene, Traits
from .scoring import describe, prior_of, scores_of
from .spectrum import NoiseFloors, View

LEAST_SYMBOLS = 24  # for an equaliser
WORTH_A_PASS = 8.0  # nats, beyond the two that each further sensor's unknowns gain by chance
ISI_EVIDENCE = 48.0  # nats from 8 lags, each counted twice; chance passes it once in 10,000
_STEADY_ENVELOPE = 1.2  # midway kurtosis; PSK has 1.5, and an equaliser would make MSK into it
_MOST_PASSES = 3
_NOT_GIVEN = np.zeros(0)


class FlatFit(NamedTuple):
    """A fit, and what an equaliser or the next window needs of its making."""

    fit: Fit
    model: Model
    window: Observation
    fits: CandidateFits
    dc: Array
    floors: NoiseFloors
    links: Array
    carrier_fields: tuple[float, float, float, Array]
    first_cfo: float
    first_clock: float
    """Both as they were before any candidate was tried."""
    length: int
    """Symbols, with those at the edges."""
    scatter: float
    """The combined sensors' noise as the fit finds it,"""
    floor: float
    """and as the floors give it, if they are `trusted`."""
    trusted: bool
    isi_evidence: float

    @property
    def is_steady(self) -> bool:
        """Whether the envelope is too steady for shaped symbols."""
        return self.fit.midway_kurtosis < _STEADY_ENVELOPE

    @property
    def carrier(self) -> Carrier:
        return Carrier(*self.carrier_fields)

    @property
    def layout(self) -> Layout:
        return self.model.layout(self.window.length)

    def remembered(self, channel: ChannelEstimate, offsets: Array) -> ChannelMemory:
        """For the next window, from the fitted `channel` and the posterior of its carrier."""
        links, floors = remember(
            self.links, self.floors, self.window.rms, channel.members, channel.cfos,
            channel.delays, self.length, self.layout.chance,
        )  # fmt: skip
        reference, carrier = channel.members.item(0), self.carrier_fields[:3]
        return ChannelMemory(reference, links, channel.clock, floors, *carrier, offsets)


def fit_flat(
    model: Model,
    window: Observation,
    memory: ChannelMemory,
    means: Array,
    excess: Array,
    limit: float,
) -> FlatFit:
    """The sensors' `means` are taken as DC where their `excess` is above the `limit`."""
    fits, channel, heard, description, making = _fit_flat(
        window.samples, _NOT_GIVEN if window.noise is None else window.noise, window.rms, means,
        excess, limit, *memory, *model.constants(window.length, len(means)),
    )  # fmt: skip
    scores, parameters = fits[0].tolist(), {"delay_spread": 0.0}
    fit = Fit(scores, fits[1], ChannelEstimate(*channel), heard, parameters, *description)
    return FlatFit(fit, model, window, fits, *making)


@kernel
def _fit_flat(
    samples: Array, given: Array, rms: Array, means: Array, excess: Array, limit: float,
    reference: int, links: Array, clock: float, old_floors: Array,
    centre: float, error: float, origin: float, seen: Array,
    trait_fields: Any, layout_fields: Any, taps: Array, tails: Array, cover: Array,
    view_fields: Any, taper: Array, shape: Array, hops: Array,
    points: Array, shapes: Array, radial: Array, orders: Array, strengths: Array, terms: Array,
) -> Any:  # fmt: skip
    # Arrays come singly, and the rest in plain tuples: numba is slow to recognise anything else.
    traits, layout, view = Traits(*trait_fields), Layout(*layout_fields), View(*view_fields)
    scene, count = borrowed(Scene(samples, traits, layout, taps, tails, cover)), layout.length
    memory = ChannelMemory(reference, links, clock, old_floors, centre, error, origin, seen)
    dc, cfos = np.empty(means.size, np.complex128), np.zeros(means.size)
    for row in range(means.size):
        dc[row] = means[row] if excess[row] > limit else 0j
    needs_spectrum = traits.oversampled and (traits.free_carrier or not given.size)
    power = periodograms(samples[: len(samples) * needs_spectrum], means, taper, view.size)
    aligned = align(scene, Spectrum(power, view, shape), given, rms, dc, memory)
    bank, channel, members = aligned.bank, aligned.channel, aligned.channel.members
    floors, later_dc, highest = np.empty((3, members.size)), dc.copy(), 0.0
    for place, row in enumerate(members):
        for field in range(3):
            floors[field, place] = aligned.floors[field, row]
    for attempt in range(_MOST_PASSES):
        stream, held = combine(scene, bank, channel, floors, aligned.carrier)
        fits = fit_candidates(
            stream.bank, stream.profile, count, points, shapes, radial, orders, strengths, terms,
            prior_of(traits, stream, 0.0)[:], stream.belief.shape, stream.belief.cells,
            stream.belief.seen, hops, traits.tolerance, traits.max_iterations,
        )  # fmt: skip
        scores = scores_of(fits)
        better = refine(
            scene, bank, held, channel, floors, scores.fit, shapes[scores.best, ROTATION]
        )
        structure = scores.values[scores.best]
        if not attempt or structure > highest:
            highest, ripple = structure, 0.0 if given.size else FLOOR_RIPPLE
            description = describe(traits, stream, scores, layout.edge, ripple, better.disagreement)
            making = (
                dc, aligned.floors, aligned.links, aligned.carrier[:], aligned.channel.cfos[0],
                aligned.channel.clock, count, scores.fit.state.noise, stream.noise, stream.trusted,
                better.isi_evidence,
            )  # fmt: skip
            best = fits, better.channel[:], aligned.heard, description, making
        mistuning, channel = abs(better.channel.cfos[0] - channel.cfos[0]), better.channel
        is_mistuned = mistuning > traits.tuning_tolerance and structure > WORTH_A_PASS
        gained = better.gained + 4 * WORTH_A_PASS * is_mistuned
        # Where multipath costs far more, the equaliser is the next step.
        isi = (better.isi_evidence - ISI_EVIDENCE) * (count >= LEAST_SYMBOLS)
        if gained < max(WORTH_A_PASS + 2 * (members.size - 1), isi) or attempt == _MOST_PASSES - 1:
            break
        for place, row in enumerate(members):
            later_dc[row] += better.dc[place] * (1 / math.sqrt(traits.sps))
            cfos[row] = channel.cfos[place]
            filter_sensor(scene, row, later_dc, cfos, bank[place])
    return best
