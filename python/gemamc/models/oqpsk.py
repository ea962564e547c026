"""Offset QPSK: the lines of its square give carrier and clock, and EM follows the phase."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..dsp.lines import moving_mean
from ..kernels.jit import Array
from ..measure import Measurements, Signal
from .baseband import FusedSignal
from .evidence import PARAMETER_COST, bits_length, match, power_of
from .family import MISFIT, Assessment, Explanation, Family
from .stagger import eye, find_stagger, level_and_noise, shaped

_WIDTH = 4  # samples per symbol
_ROLLOFFS = (0.35, 0.6, 1.0)  # OQPSK is often sent with a wide one
_PHASE_LENGTHS = (129, 65, 33, 33)  # symbols over which each EM step averages the phase
_IDLE = "I or Q repeats itself: an idle pattern, or 2FSK whose tones lie one symbol rate apart"


class Oqpsk(Family):
    names = ("OQPSK",)
    synonyms = {"offset QPSK": "OQPSK", "SQPSK": "OQPSK"}
    points = {"OQPSK": np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]) / math.sqrt(2)}
    imitated_up_to = 0.7
    tracker = "offset"

    def suggest(self, measured: Measurements) -> Iterator[Signal]:
        for pair in measured.square_pairs:
            yield measured.clocked(0.5 / pair.sps, pair.center)

    def is_suspected(self, signal: FusedSignal, linear: Assessment) -> bool:
        stagger = find_stagger(signal, 2)
        if stagger is None:
            return False
        # BPSK has the same two lines, but a far taller one between them.
        values = signal.matched(0.7).at(stagger.timing.grid(signal.num_symbols, 3), stagger.cfo)
        return abs(complex(np.mean(values * values))) < 0.3 * power_of(values)

    def explain(self, signal: FusedSignal) -> Explanation | None:
        stagger = find_stagger(signal, 2)
        if stagger is None:
            return None
        count, cfo, timing = signal.num_symbols, stagger.cfo, stagger.timing
        times = timing.delay + np.arange(2 * count) / 2 * (1 + timing.clock)
        axes = np.tile([1, 1j], count)
        samples = signal.band(_WIDTH / 2).at(timing.grid(count, _WIDTH), cfo)
        readings = {
            rolloff: signal.matched(rolloff, cfo).at(times, cfo) * axes.conj()
            for rolloff in {signal.settings.rolloff, *_ROLLOFFS}
        }
        turn = _follow_phase(readings[0.6], samples, axes)
        flat = {rolloff: (values * turn.conj()).real for rolloff, values in readings.items()}
        rolloff = max(flat, key=lambda rolloff: eye(flat[rolloff]))
        soft = flat[rolloff]
        level, noise = level_and_noise(soft)
        bits = np.where(soft < 0, -1.0, 1.0)
        pulses = (rolloff, None) if rolloff > 0.5 else (rolloff,)
        fits = (match(samples, shaped(bits * axes, _WIDTH // 2, _WIDTH, p)) for p in pulses)
        found = max(fits, key=lambda fit: fit.flat)
        # The other sequences of bits add their likelihood to that of the best one.
        cost = 2 * count * math.log(2) + 3 * PARAMETER_COST
        others = _others(soft, level, noise)
        objection = MISFIT.format("OQPSK") if found.misfits or level**2 < noise else None
        if min(bits_length((bits[rail::2] > 0).astype(int)) for rail in (0, 1)) < cost / 4:
            objection = _IDLE
        return Explanation(
            scores={"OQPSK": found.evidence(cost, cost - others)},
            snr=level**2 / noise,
            combined=(soft * axes).reshape(-1, 2).sum(axis=1) / (level * math.sqrt(2)),
            symbols=(bits * axes).reshape(-1, 2).sum(axis=1) / math.sqrt(2),
            unexplained=found.unexplained,
            objection=objection,
            cfo=cfo,
            delay=timing.delay,
        )


def _others(values: Array, level: float, noise: float) -> float:
    """Nats by which the sum over all bits exceeds the best ones, each at its own best level."""
    sizes = np.abs(values)
    summed = np.log1p(np.exp(-2 * level * sizes / noise)) - (sizes - level) ** 2 / (2 * noise)
    return float(summed.sum()) + len(values) / 2 * (1 + math.log((sizes.var() + 1e-30) / noise))


def _follow_phase(readings: Array, samples: Array, axes: Array) -> Array:
    """The carrier's phasor at each bit. `readings` are real where it is 1."""
    squares = moving_mean(readings * readings, 4 * _PHASE_LENGTHS[0] + 1)
    turn = np.exp(0.5j * np.unwrap(np.angle(squares)))
    for length in _PHASE_LENGTHS:
        values = (readings * turn.conj()).real
        level, noise = level_and_noise(values)
        expected = shaped(np.tanh(level * values / noise) * axes, _WIDTH // 2, _WIDTH, 0.6)
        sums = moving_mean((samples * expected.conj()).sum(axis=1), length)
        turn = np.repeat(np.exp(1j * np.angle(sums)), 2)
    return np.asarray(turn)
