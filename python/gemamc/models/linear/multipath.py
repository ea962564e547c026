"""GEM for channels that are not flat: it alternates the candidates' scores and the equaliser."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import blas
from ...kernels.gem import COS, SIN
from ...kernels.jit import Array
from .channel import ChannelEstimate
from .flat import FlatFit
from .model import Model
from .rounds import DISTORTION, MARGIN, WORTH_A_ROUND, Filter, Round, complex_row, worth
from .scoring import Combination, Scores, score_candidates, scores_of

MOST_SENSORS = 8  # the strongest; the cost grows with the cube of their number
_MOST_ROUNDS = 4
_NOISE_PASSED = 4.0  # times what white noise would give; at two per symbol it is not white
CLEAR = 12.0  # squared spacing over the noise, from which decisions are mostly right


class MultipathFit(NamedTuple):
    stream: Combination
    scores: Scores
    channel: ChannelEstimate
    parameters: dict[str, float]
    most_noise: float
    """The scatter that the noise through the filter, and some distortion, can explain."""
    filter: Filter

    @property
    def is_explained(self) -> bool:
        return self.scores.fit.state.noise < self.most_noise


class _Source(NamedTuple):
    """Where one start has led."""

    fit: MultipathFit
    worth: float
    weights: Array
    """The filter of its first round."""


@blas.one_thread
def fit_multipath(aligned: FlatFit) -> MultipathFit | None:
    """Equalise from the better of the flat fit and a blind start; None if that does not pay.

    Of two sources, the emitter is the stronger, unless only the other fits a constellation.
    """
    count, alphabets, refined = aligned.length, aligned.model.alphabets, aligned.fit.channel
    flat = scores_of(aligned.fits)
    # The flat fit's offsets between the sensors hold even where its symbols do not.
    shift = float(refined.cfos[0]) - aligned.first_cfo
    clock = refined.clock if flat.values[flat.best] > MARGIN else aligned.first_clock
    channel = refined._replace(cfos=refined.cfos - shift, clock=clock)
    start = Round(aligned, channel.strongest(MOST_SENSORS))
    taps = len(start.snapshots.white)
    if not 0 < 3 * taps < start.snapshots.mass:
        return None
    least = MARGIN + taps
    to_beat = math.inf if aligned.is_steady else max(0.0, worth(flat, memory_cost=0.0)) + least
    scores = start.blind()
    if worth(scores) - taps < worth(flat):
        scores = _retuned(flat, flat.fit.state.cfo - alphabets[flat.best].turn - shift, count)
    first = _followed(aligned, start, scores, least if aligned.is_steady else to_beat)
    is_alone = first.fit.is_explained and "interference_db" not in first.fit.parameters
    if len(channel.members) > 1 and (aligned.is_steady or not is_alone):
        share, rest = start.snapshots.split(first.weights)
        sources = [(share, first)]
        is_emitter = share > 0.5 and first.fit.is_explained and first.worth > to_beat
        if len(rest) > start.reach and not is_emitter:
            sources.append((1 - share, _followed(aligned, start, start.blind(rest), least)))
        for share, source in sorted(sources, key=lambda entry: -entry[0]):
            # The flat fit is to the stronger one, and no measure for the other.
            if source.fit.is_explained and source.worth > (to_beat if share > 0.5 else least):
                return source.fit
    return first.fit if first.worth > to_beat else None


def fit_round(model: Model, current: Round, scores: Scores) -> tuple[MultipathFit, bool]:
    """Fit the filter from these `scores`, and score its output. Also whether the sensors' channels
    have moved enough to matter."""
    weights, stream, passed = current.equalised(scores)
    scores = score_candidates(model, stream)
    channel, parameters, has_moved = current.refined(weights, scores)
    most_noise, kept = _NOISE_PASSED * passed + DISTORTION, current.filter(weights, scores)
    return MultipathFit(stream, scores, channel, parameters, most_noise, kept), has_moved


def _followed(aligned: FlatFit, current: Round, scores: Scores, to_beat: float) -> _Source:
    """Alternate the filter and the `scores` for as long as that gains."""
    count, highest = aligned.length, -math.inf
    tried: list[_Source] = []
    for _ in range(_MOST_ROUNDS):
        leader, (fit, has_moved) = scores.best, fit_round(aligned.model, current, scores)
        scores, channel, weights = fit.scores, fit.channel, fit.filter.weights
        value = current.worth(scores)
        noise, gained, highest = scores.fit.state.noise, value - highest, max(value, highest)
        tried.append(_Source(fit, value, tried[0].weights if tried else weights))
        if gained < WORTH_A_ROUND * count or highest < to_beat / 2 - MARGIN:
            break
        if has_moved:
            scores = _retuned(scores, float(channel.cfos[0] - current.channel.cfos[0]), count)
            current = Round(aligned, channel)
            if not 0 < 3 * len(current.snapshots.white) < current.snapshots.mass:
                break
        elif leader == scores.best and aligned.model.alphabets[leader].spacing ** 2 > CLEAR * noise:
            break
    return max(tried, key=lambda source: source.worth)


def _retuned(scores: Scores, offset: float, count: int) -> Scores:
    """As they would be for sensors tuned `offset` cycles per symbol higher."""
    fit, work = scores.fit, scores.fit.work.copy()
    times = np.arange(work.shape[1]) - (count - 1) / 2
    carrier = complex_row(work, COS, SIN) * np.exp(-2j * np.pi * offset * times)
    work[COS], work[SIN] = carrier.real, carrier.imag
    state = fit.state._replace(cfo=fit.state.cfo - offset)
    return scores._replace(fit=fit._replace(state=state, work=work))
