"""One round of the equaliser: filter the sensors, fit the taps, and measure the channels."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.filtering import KNOTS, coverage, sample
from ...kernels.gem import COS, INLIER, SIN, SOFT_ENERGY, SOFT_X, SOFT_Y, X, Y
from ...kernels.jit import Array
from ...kernels.lanes import padded
from .carrier import Belief, belief_of
from .channel import ChannelEstimate
from .equaliser import Moments, Snapshots, shares_of
from .flat import FlatFit
from .grouping import filtered
from .matched_filter import symbol_bank
from .responses import measure_responses
from .scoring import CandidateFit, Combination, Scores, score_candidates, step_again

INTERFERED = 1.6  # times the noise floor, which is more than a real floor's ripple
_SYMBOLS_PER_REACH = 40  # for one sensor; the filter's own noise is then about a tenth of the rest
_MOST_REACH = 16  # symbols either way, for one sensor; several can do with less
_EM_STEPS = 4
WORTH_A_ROUND = 0.01  # nats per symbol
MARGIN = 12.0  # nats over the flat fit for the starts that were tried, and one for each tap
_HIDDEN_FLOOR = 1e-3  # of a sensor's power, where its noise cannot be seen
DISTORTION = 0.03  # of the signal's power, that may be left with no interferer
_MIXED = 0.15  # squared correlation with a neighbour; two equal shares of a symbol give 0.25
_MOST_SLIP = 0.1  # cycles or symbols over a window; it keeps a faint sensor's offset where it is


def equalised_stream(
    output: Array, valid: Array, count: int, noise: float, belief: Belief
) -> Combination:
    """An equaliser's `output` for the scorer. `noise` is only a guess."""
    scale = math.sqrt(valid.sum() / (np.vdot(output, output).real + 1e-30))
    bank = symbol_bank(output * scale, 2, len(output) + 4)
    return Combination(bank, valid, count, 0.0, noise, 1.0, False, belief, False)


def complex_row(work: Array, real: int, imag: int) -> Array:
    return np.asarray(work[real] + 1j * work[imag])


def worth(scores: Scores, memory_cost: float = 1.0) -> float:
    """The best score, less what Gaussian symbols with the output's own memory would gain too.

    Clear points that follow from one neighbour alone are worth nothing: two BPSK symbols in
    quadrature make perfect QPSK. A preamble or uneven data shows at every lag.
    """
    z = complex_row(scores.fit.work, X, Y)
    shares = [abs(np.vdot(z[:-lag], z[lag:]) / (np.vdot(z, z) + 1e-30)) ** 2 for lag in range(1, 9)]
    memory = max(0.0, float(sum(shares)) - 2 * len(shares) / len(z))
    if max(shares) > max(_MIXED, memory / 1.5) and scores.fit.state.noise < _MIXED:
        return -MARGIN
    return float(scores.values[scores.best]) - memory_cost * len(z) * memory


def _targets(fit: CandidateFit) -> Array:
    """E[I] on its carrier, less its mean slope in z: that turns EM's slow step into Newton's."""
    work, noise = fit.work, fit.state.noise / fit.state.gain**2
    means = complex_row(work, SOFT_X, SOFT_Y)
    doubt = work[SOFT_ENERGY].sum() - (np.abs(means) ** 2 / (work[INLIER] + 1e-9)).sum()
    slope = min(max(0.0, float(doubt)) / (noise * fit.sums.inliers + 1e-30), 0.9 / (1 + noise))
    return np.asarray(
        (means - slope * work[INLIER] * complex_row(work, X, Y)) * complex_row(work, COS, SIN)
    )


def reach_for(symbols: int, sensors: int) -> int:
    """How far the filter reaches either way, in symbols."""
    longest = min(_MOST_REACH / sensors**0.2, symbols / _SYMBOLS_PER_REACH)
    return max(2, round(longest / math.sqrt(sensors)))


class Filter(NamedTuple):
    """An equaliser, as a later window can take it up."""

    weights: Array
    moments: Moments
    tuning: ChannelEstimate
    """How the sensors were tuned and timed for it."""
    units: Array
    """What each sensor's samples were divided by."""
    had_dc: bool
    carrier: float
    """The offset of its output, in cycles per symbol."""
    noise: float
    """The scatter that it has been seen to leave."""
    slip: float = 0.0
    """Symbols by which all delays have moved since it was first fitted."""

    @property
    def reach(self) -> int:
        return int(self.weights.shape[1]) // 4


class Round:
    """The sensors as `channel` tunes and times them, each scaled to a noise power of 1."""

    earlier: Moments | None = None

    def __init__(self, aligned: FlatFit, channel: ChannelEstimate, reach: int = 0) -> None:
        model, members, count = aligned.model, channel.members, aligned.length
        self.channel, self._model, self._count = channel, model, count
        self.reach = reach = reach or reach_for(count, len(members))
        layout = model.layout(aligned.window.length, 3 * reach + 16)
        self._bank, power = filtered(
            aligned.window.samples[members], aligned.dc[members], channel.cfos, tuple(model.traits),
            tuple(layout), model.filter.taps, model.cover(layout, len(members)),
        )  # fmt: skip
        floor, _, trusted = aligned.floors[:, members]
        self._trusted = bool(trusted.all())
        noise = np.where(trusted, floor, _HIDDEN_FLOOR * power)
        self._scale = np.sqrt(np.maximum(noise, 1e-5 * power))
        self.units = self._scale * aligned.window.rms[members]
        self._has_dc = bool(aligned.dc[members].any())
        self._bounds = model.filter.bounds(count, layout.edge)
        # Multipath and interferers move the spectrum's centre.
        carrier = aligned.carrier._replace(error=max(aligned.carrier.error, model.settings.max_cfo))
        self.belief = belief_of(carrier, float(channel.cfos[0]), model.settings.max_cfo, count)
        self.read(channel.delays)

    def read(self, delays: Array) -> None:
        """Sample the sensors at these `delays`. Do so before `snapshots` is used."""
        self.channel = self.channel._replace(delays=delays)
        count, reach, clock = self._count, self.reach, self.channel.clock
        length = padded(count)
        total = length + 2 * reach
        # `sample` centres what it reads in the bank, and its clock on that.
        centring = (padded(total) - length + clock * (length - count)) / 2
        fine = np.empty((len(delays), total, KNOTS), np.complex64)
        for knot in range(KNOTS):
            origins = delays + (centring - reach + knot / KNOTS)
            parts = sample(self._bank, total, origins, clock)[:, :, :total]
            fine.real[:, :, knot], fine.imag[:, :, knot] = parts[:, 0], parts[:, 1]
        fine = fine.reshape(len(delays), -1) * (1 / self._scale[:, None]).astype(np.float32)
        self.outputs, self.quarter_late = fine[:, ::2].copy(), fine[:, 1::2]
        first, last = self._bounds
        self.valid = coverage(delays, clock, first + reach / 2, last - reach / 2, count).min(axis=0)

    @cached_property
    def snapshots(self) -> Snapshots:
        return Snapshots(self.outputs, self.reach, self.valid, self.earlier)

    def output(self, weights: Array) -> Array:
        return np.asarray(shares_of(self.outputs, weights).sum(axis=0)[::2] * self.valid)

    def stream(self, output: Array, noise: float) -> Combination:
        return equalised_stream(output, self.valid, self._count, noise, self.belief)

    def worth(self, scores: Scores) -> float:
        """For the whole window: the symbols lost at its ends are no fault of the model."""
        return worth(scores) * self._count / self.snapshots.mass

    def blind(self, within: Array | None = None) -> Scores:
        outputs = self.snapshots.blind_outputs(self.belief.reach, within)
        return max((score_candidates(self._model, self.stream(z, 0.5)) for z in outputs), key=worth)

    def equalised(self, scores: Scores) -> tuple[Array, Combination, float]:
        """After a few EM steps with the leader's points: the filter, its output, and the share of
        that which white noise would make."""
        for step in range(_EM_STEPS):
            weights, output = self.snapshots.fitted(_targets(scores.fit))
            stream = self.stream(output, scores.fit.state.noise)
            if step < _EM_STEPS - 1:
                scores = step_again(self._model, stream, scores)
        power = np.vdot(output, output).real / self.snapshots.mass + 1e-30
        return weights, stream, float(np.vdot(weights, weights).real / power)

    def filter(self, weights: Array, scores: Scores) -> Filter:
        state, turn = scores.fit.state, self._model.alphabets[scores.best].turn
        moments = self.snapshots.moments(_targets(scores.fit))
        sensors = self.channel, self.units, self._has_dc
        return Filter(weights, moments, *sensors, state.cfo - turn, state.noise)

    def refined(
        self, weights: Array, scores: Scores
    ) -> tuple[ChannelEstimate, dict[str, float], bool]:
        """The sensors' channels; what they show; and whether they have moved enough to matter."""
        channel, model, reach, fit = self.channel, self._model, self.reach, scores.fit
        sent = complex_row(fit.work, SOFT_X, SOFT_Y) * complex_row(fit.work, COS, SIN)
        found = measure_responses(
            self.outputs[:, 2 * reach : -2 * reach], sent, float(fit.work[SOFT_ENERGY].sum()),
            self.valid, reach, model.settings.rolloff,
        )  # fmt: skip
        parameters = {"delay_spread": found.delay_spread}
        signal, excess = np.mean(np.abs(found.gains) ** 2), found.residuals.mean()
        if self._trusted and excess > INTERFERED + (DISTORTION + fit.state.noise) * signal:
            parameters["interference_db"] = 10 * math.log10((excess - 1) / signal)
        spins, stretch, gained = np.zeros(len(weights)), 0.0, 0.0
        if model.traits.free_carrier:
            times = np.arange(len(sent)) / self._count - 0.5
            turns, slip, gained = self.newton_step(weights, fit, times)
            spins, stretch = (turns - turns[0]) / self._count, slip / self._count
        offset = fit.state.cfo - model.alphabets[scores.best].turn
        better = ChannelEstimate(
            channel.members,
            found.gains * self._scale,
            channel.delays + found.centres,
            found.residuals * self._scale**2,
            channel.cfos + spins + offset,
            channel.clock + stretch,
        )
        is_off_centre = (
            abs(offset) > model.traits.tuning_tolerance or max(abs(found.centres)) > reach / 3
        )
        return better, parameters, is_off_centre or gained > WORTH_A_ROUND * self._count

    def newton_step(
        self, weights: Array, fit: CandidateFit, shape: Array | float
    ) -> tuple[Array, float, float]:
        """What is left of each sensor's phase, in cycles, and of the delay, as multiples of a
        `shape` over the symbols; and the nats that they cost."""
        slopes = (self.quarter_late - np.roll(self.quarter_late, 1, axis=1)) * (KNOTS / 2)
        parts, slope = (shares_of(x, weights)[:, ::2] * self.valid for x in (self.outputs, slopes))
        output, targets = parts.sum(axis=0), _targets(fit)
        errors = targets * (np.vdot(output, output) / (np.vdot(output, targets) + 1e-30)) - output
        effects = np.vstack([-2j * np.pi * parts, slope.sum(axis=0)]) * shape
        noise = np.vdot(errors, errors).real / (self.valid.sum() + 1e-9) + 1e-30
        prior = noise / (2 * _MOST_SLIP**2) * np.eye(len(effects))
        pulls = (effects.conj() @ errors).real
        steps = np.linalg.solve((effects @ effects.conj().T).real + prior, pulls)
        return steps[:-1], float(steps[-1]), float(steps @ pulls) / noise
