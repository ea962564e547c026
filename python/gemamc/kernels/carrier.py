"""The search over carrier offset and phase, through the series of `harmonics`."""

from __future__ import annotations

import math

import numpy as np

from .estep import phasor
from .jit import Array, inner, kernel
from .lanes import (
    WIDTH,
    above,
    cos_turns,
    exp,
    load,
    log,
    ramp,
    splat,
    store,
    total,
)

_NEGLIGIBLE = 10.0  # nats below the peak
_WHOLE_TURNS = 256  # keeps a frequency positive, so that truncating it rounds down


@inner
def _bin(spectra: Array, k: int, frequency: float) -> complex:
    nearest = int((frequency + _WHOLE_TURNS) * spectra.shape[1] + 0.5)
    return spectra[k, np.uint64(nearest & (spectra.shape[1] - 1))]  # type: ignore[no-any-return]


@inner
def _offset_prior(
    belief: tuple[float, ...], step: float, first: int, cells: int, log_prior: Array
) -> None:
    """Fill `log_prior` for `cells` offsets from `first` times `step`; see `carrier.Belief`."""
    _, _, centre, spread, misled, line, line_spread, weight = belief
    broad = (1 - weight) * step / (math.sqrt(2 * math.pi) * spread + misled * cells * step)
    narrow = weight * step / math.hypot(math.sqrt(2 * math.pi) * line_spread, step)
    for index in range(0, cells, WIDTH):
        offset = ramp(first + index) * step
        far, near = (offset - centre) * (1 / spread), (offset - line) * (1 / line_spread)
        prior = (exp(far * far * -0.5) + misled) * broad + exp(near * near * -0.5) * narrow
        store(log_prior, index, log(prior))


@kernel
def search_carrier(
    spectra: Array, orders: Array, sector: float, steps: int, step: float, belief: tuple[float, ...]
) -> tuple[float, float, float, float]:
    """Score offsets `step` cycles per symbol apart, at `steps` phases across `sector`.

    `spectra` is the FFT of `harmonic_series`, and `steps` is whole vectors. Returns the most
    probable offset and phase; the log of the likelihood there over the mean likelihood; and the
    posterior probability of that offset's peak.
    """
    first = math.floor(belief[0] / step)
    cells = math.ceil(belief[1] / step) + 1 - first
    log_prior = np.zeros(cells + WIDTH, np.float32)
    if cells > 1:
        _offset_prior(belief, step, first, cells, log_prior)
    sizes = np.empty(spectra.shape, np.float32)
    turns = np.empty((orders.size, 2, steps), np.float32)
    ceilings = log_prior.copy()
    for k in range(orders.size):
        for index in range(spectra.shape[1]):
            line = spectra[k, np.uint64(index)]
            sizes[k, np.uint64(index)] = math.sqrt(line.real * line.real + line.imag * line.imag)
        for index in range(cells):
            ceilings[np.uint64(index)] += 2 * _bin(sizes, k, orders[k] * step * (first + index))
        for phase in range(0, steps, WIDTH):
            angle = ramp(phase) * (orders[k] * sector / (2 * math.pi * steps))
            store(turns, (k, 0, phase), cos_turns(angle) * 2.0)
            store(turns, (k, 1, phase), cos_turns(angle - 0.25) * 2.0)
    likeliest = 0
    for index in range(cells):
        if ceilings[index] > ceilings[likeliest]:
            likeliest = index
    block = np.empty(WIDTH, np.float32)
    peak, mass, near, best, best_phase = -1e30, splat(0.0), splat(0.0), 0, 0
    for visit in range(likeliest, likeliest + cells):  # the likely peak first, so most are skipped
        index = visit if visit < cells else visit - cells
        if ceilings[index] < peak - _NEGLIGIBLE:
            continue
        for phase in range(0, steps, WIDTH):
            values = splat(log_prior[index])
            for k in range(orders.size):
                line = _bin(spectra, k, orders[k] * step * (first + index))
                values += load(turns, (k, 0, phase)) * line.real
                values += load(turns, (k, 1, phase)) * line.imag
            if total(above(values, peak)) > 0:
                store(block, 0, values)
                before = peak
                for lane in range(WIDTH):
                    if block[lane] > peak:
                        peak, best, best_phase = block[lane], index, phase + lane
                mass *= math.exp(before - peak)
                near *= math.exp(before - peak)
            mass += exp(values - peak)
            if abs(index - likeliest) * step < 3 * belief[6]:
                near += exp(values - peak)
    cost = -log_prior[best] - math.log(total(mass) / steps)
    sureness = total(near) / total(mass) if abs(best - likeliest) * step < belief[6] else 0.0
    return (first + best) * step, sector * best_phase / steps, cost, sureness


@kernel
def smooth_phase(
    harmonic: Array, count: int, order: int, cfo: float, phase: float, segment: int, widths: Array
) -> Array:
    """The phase's departure from a steady carrier, where short stretches cohere better than all.

    `harmonic` is a row of `harmonic_series`. It is unwrapped over the best of `widths`, in
    segments. Returns radians for each of the padded `count` symbols, or nothing.
    """
    sums = np.zeros(count // segment, np.complex128)
    turn = phasor(-order * (phase - math.pi * cfo * (count - 1)))
    spin = phasor(-2 * math.pi * order * cfo)
    whole = 0j
    for index in range(sums.size):
        for n in range(index * segment, (index + 1) * segment):
            sums[index] += harmonic[np.uint64((n - count // 2) & (harmonic.size - 1))] * turn
            turn *= spin
        whole += sums[index]
    highest, best = 2 * abs(whole), 0
    for width in widths:
        gain = 0.0
        for index in range(sums.size if 2 * width <= sums.size else 0):
            stretch = _stretch(sums, index, width)
            size = 2 * math.sqrt(stretch.real**2 + stretch.imag**2)
            gain += (size - math.log(1 + 2 * math.pi * size) / 2) / width  # about log I0(size)
        if gain > highest:
            highest, best = gain, width
    path = np.empty((count + WIDTH - 1) // WIDTH * WIDTH if best else 0, np.float32)
    angles, angle, before = np.empty(sums.size), 0.0, 1 + 0j
    for index in range(sums.size if best else 0):
        stretch = _stretch(sums, index, best)
        step = stretch * before.conjugate()
        angle += math.atan2(step.imag, step.real)
        angles[index], before = angle / order, stretch
    for n in range(path.size):
        place = min(sums.size - 1.0, max(0.0, (n + 0.5) / segment - 0.5))
        index = min(sums.size - 2, int(place))
        path[n] = angles[index] + (place - index) * (angles[index + 1] - angles[index])
    return path


@inner
def _stretch(sums: Array, middle: int, width: int) -> complex:
    stretch = 1e-30 + 0j
    for index in range(max(0, middle - width // 2), min(sums.size, middle + width // 2 + 1)):
        stretch += sums[index]
    return stretch
