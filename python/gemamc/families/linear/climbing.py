"""GEM for one candidate on the combined sensors: what goes in, the priors, and what comes out."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels.gem import Prior, State, Sums, gem
from ...kernels.jit import Array
from .alphabet import Alphabet
from .carrier import Belief
from .harmonics import OUTLIER_RATE, SNRS
from .model import MAX_CLOCK_ERROR, Model

_NOISE_COSTS = (3.0, 6.0)  # nats for a fit to depart from a trusted floor: a little, and
_FAR_NOISE = 0.05  # by this share of the power, which is more than distortion explains
_CLOCK_SLIP = 0.2  # symbols over a window, by which the timing line may have erred
_RESTLESS = 1.0  # standard deviations from which a wandering phase is worth a try
_NO_HOPS = np.empty((0, 2))


class Combination(NamedTuple):
    """The combined sensors at unit power, with the eye open near delay 0."""

    bank: Array
    profile: Array
    """Each symbol's share of the full SNR: less at the ends, where lagging sensors drop out."""
    length: int
    """Symbols."""
    clock: float
    noise: float
    """As the noise floors give it,"""
    noise_variance: float
    """with this variance of its logarithm."""
    trusted: bool
    belief: Belief
    timed: bool
    """Whether it can be read between its symbols."""


class CandidateFit(NamedTuple):
    """Where GEM ended for one candidate."""

    score: float
    """The log posterior, averaged over the wander."""
    state: State
    sums: Sums
    wander: Array
    step_variance: float
    restless: bool
    """Whether the phase errors hint at more wander."""
    work: Array


class Climber:
    """Runs GEM on one `stream`, whose carrier has this `drift` in cycles per symbol squared."""

    def __init__(self, model: Model, stream: Combination, drift: float) -> None:
        self._model, self._stream, self.prior = model, stream, _prior(model, stream, drift)
        self._fields = tuple(self.prior)
        self.steady = np.zeros(len(stream.profile), np.float32)

    def snr_costs(self) -> Array:
        """A coarse form of the noise's prior, in nats for each of `SNRS`."""
        noise, variance = (round(16 * math.log(value)) for value in self.prior[:2])
        return _snr_costs(noise, variance, self._stream.trusted)

    def climb(
        self,
        alphabet: Alphabet,
        state: State,
        iterations: int | None = None,
        wander: Array | None = None,
        step_variance: float = 0.0,
        anneal: bool = False,
    ) -> CandidateFit:
        """From `state`, and `wander` if the phase may take steps of `step_variance`."""
        stream, settings = self._stream, self._model.settings
        value, restless, totals, end, wander, work = gem(
            stream.bank, stream.profile, stream.length, alphabet.points, alphabet.rows,
            tuple(state), self.steady if wander is None else wander, step_variance, self._fields,
            self._model.hops(stream.length, stream.timed) if anneal else _NO_HOPS,
            settings.tolerance, settings.max_iterations if iterations is None else iterations,
        )  # fmt: skip
        sums = Sums._make(totals)
        if step_variance:  # Laplace's approximation to the average: log(sinh(x) / x) / 2
            x = math.sqrt(step_variance * sums.information * stream.length) + 1e-9
            value -= (x + math.log(-math.expm1(-2 * x) / (2 * x))) / 2
        return CandidateFit(
            value, State._make(end), sums, wander, step_variance, restless > _RESTLESS, work
        )

    def resume(
        self, alphabet: Alphabet, fit: CandidateFit, iterations: int | None = None, **changes: float
    ) -> CandidateFit:
        """From where `fit` ended, with `changes` to its state."""
        state = fit.state._replace(**changes)
        return self.climb(alphabet, state, iterations, fit.wander, fit.step_variance)


def _prior(model: Model, stream: Combination, drift: float) -> Prior:
    timed, distortion = stream.timed, model.filter.distortion
    near_cost, far_cost = _NOISE_COSTS if stream.trusted else (0.0, 0.0)
    noise = stream.noise + distortion
    clock_error = min(MAX_CLOCK_ERROR / 2, _CLOCK_SLIP / stream.length)
    return Prior(
        noise=noise,
        noise_variance=stream.noise_variance + (distortion / noise) ** 2,
        least_noise=distortion,
        near_cost=near_cost,
        far_cost=far_cost,
        far_noise=_FAR_NOISE,
        outlier_rate=OUTLIER_RATE,
        # Exact at low SNR. Capped, because the window's ends disturb the energy's peak.
        power_pull=max(0.0, 1 / max(noise, 0.1) - 1) if timed else 0.0,
        clock_variance=clock_error**2 if model.free_clock and timed else 0.0,
        clock=stream.clock,
        drift=drift,
        free_cfo=float(model.free_carrier),
        free_delay=float(timed),
    )


@lru_cache(maxsize=1024)
def _snr_costs(noise: int, variance: int, trusted: bool) -> Array:
    """`noise` and its `variance` are in sixteenths of a neper, so that windows share the result."""
    levels = 1 / (1 + SNRS)
    held = min(levels[0], max(levels[-1], math.exp(noise / 16)))
    steps = np.maximum(0, np.abs(np.log(levels / held)) - math.log(SNRS[1] / SNRS[0]) / 2)
    tail = np.interp(np.abs(levels - held), (0, _FAR_NOISE), _NOISE_COSTS) * trusted
    return np.asarray(np.minimum(tail, steps**2 / (2 * math.exp(variance / 16))))
