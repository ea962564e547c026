"""The carrier's offset, phase, wander and drift, from the terms of `harmonics`.

A symbol's log-likelihood is periodic in phase. Its harmonic of order m, transformed along the
symbols, gives that harmonic's part of the likelihood at every offset f, in the bin at m f.
"""

from __future__ import annotations

import math

import numpy as np

from .fft import fft, fft_size, highest_line
from .jit import Array, helper, inner
from .lanes import (
    WIDTH,
    Lanes,
    above,
    cos_turns,
    exp,
    fractional,
    load,
    log,
    ramp,
    splat,
    sqrt,
    store,
    total,
)

CELLS_PER_CYCLE = 16
"""Offsets lie on a grid whose cells differ by a sixteenth of a cycle over the window."""
SEGMENT = WIDTH // 2  # symbols over which the phase is taken as steady
_NEGLIGIBLE = 10.0  # nats below the peak
_FRACTION_BITS = 32
_STRETCHES = (1, 3, 9)  # segments
_NEAR_CELLS, _NEAR_SHARE = 4, 0.25  # how far, and how often, a carrier moves between windows
_KEPT = 0.97  # the probability that it has not jumped
_PLAUSIBLE = 4.5  # nats, so three deviations from the spectrum's centre


@inner
def offset_prior(belief: tuple[float, ...], count: int, seen: Array, prior: Array) -> None:
    """Fill `prior` with the log probability of each cell; see `families.linear.carrier.Belief`.

    `seen` is the window before's posterior on the same grid, or empty.
    """
    low, high, centre, spread, misled, origin = belief
    cell, half = 1 / (CELLS_PER_CYCLE * count), prior.size // 2
    for index in range(_NEAR_CELLS, prior.size - _NEAR_CELLS if seen.size == prior.size else 0):
        if seen[index] > 1e-5:
            prior[index] += seen[index] * (_KEPT - _NEAR_SHARE)
            for near in range(index - _NEAR_CELLS, index + _NEAR_CELLS + 1):
                prior[near] += seen[index] * (_NEAR_SHARE / (2 * _NEAR_CELLS + 1))
    recalled = splat(0.0)
    for index in range(0, prior.size, WIDTH):
        far = (ramp(index - half) * cell + (origin - centre)) * (1 / spread)
        doubt = far * far * 0.5 - _PLAUSIBLE
        kept = load(prior, index) * exp(doubt * above(doubt, 0.0) * -1.0)
        store(prior, index, kept)
        recalled += kept
    broad = (1 - total(recalled)) * cell / (math.sqrt(2 * math.pi) * spread + misled * (high - low))
    for index in range(0, prior.size, WIDTH):
        far = (ramp(index - half) * cell + (origin - centre)) * (1 / spread)
        store(prior, index, log((exp(far * far * -0.5) + misled) * broad + load(prior, index)))


@inner
def _spectrum(terms: Array, middle: int, spectrum: Array, scratch: Array) -> None:
    """The FFT of `terms`, with symbol `middle` as time 0. With one vector's room, only the sum."""
    size = spectrum.shape[1]
    for part in range(2):
        sums = splat(0.0)
        for n in range(0, size, WIDTH):
            store(spectrum, (part, n), sums)
        for n in range(0, terms.shape[1], WIDTH):
            store(spectrum, (part, (n - middle) & (size - 1)), load(terms, (part, n)))
            sums += load(terms, (part, n))
        if size == WIDTH:
            store(spectrum, (part, 0), splat(total(sums)))
    if size > WIDTH:
        fft(spectrum, scratch)


@helper
def search_carrier(
    terms: Array,
    count: int,
    orders: Array,
    symmetry: int,
    belief: tuple[float, ...],
    prior: Array,
    posterior: Array,
) -> tuple[float, float, float, float]:
    """Score every offset and phase on the `terms`, (harmonics, 2, N), of these `orders`.

    Returns the most probable offset; its phase at the middle symbol; the log-likelihood there; and
    that less the log of the mean likelihood. Adds each cell's probability to `posterior`.
    """
    low, high, origin, highest = belief[0], belief[1], belief[5], 1
    for order in orders:
        highest = max(highest, order)
    cell, half, is_free = 1 / (CELLS_PER_CYCLE * count), prior.size // 2, high > low
    first = max(0, half + math.floor((low - origin) / cell))
    cells = max(1, min(prior.size, half + math.ceil((high - origin) / cell) + 1) - first)
    split = -(-2 * highest // CELLS_PER_CYCLE) if is_free else 1  # the highest turns half a cycle
    start, step, places = origin + (first - half) * cell, cell / split, cells * split
    size, middle = fft_size(3 * count) if is_free else WIDTH, (count + WIDTH) // (2 * WIDTH) * WIDTH
    phases = -(-4 * highest // (symmetry * WIDTH)) * WIDTH
    spectra = np.empty((orders.size + 1, 2, size), np.float32)
    turns = np.empty((orders.size, 2, phases), np.float32)
    bins = np.empty((orders.size, 2), np.int64)  # the first place's, and the step, in fixed point
    ceilings, scratch, whole = np.empty(places, np.float32), spectra[-1], size << _FRACTION_BITS
    for index in range(cells):
        for part in range(split):
            ceilings[np.uint64(index * split + part)] = prior[np.uint64(first + index)]
    for k in range(orders.size):
        _spectrum(terms[k], middle, spectra[k], scratch)
        for n in range(0, size, WIDTH):
            x, y = load(spectra, (k, 0, n)), load(spectra, (k, 1, n))
            store(scratch, (0, n), sqrt(x * x + y * y) * 2.0)
        at = bins[k, 0] = int((orders[k] * start % 1.0 + 0.5 / size) * whole)
        stride = bins[k, 1] = int(orders[k] * step * whole)
        for place in range(places):
            ceilings[np.uint64(place)] += scratch[0, np.uint64(at >> _FRACTION_BITS & (size - 1))]
            at += stride
        for phase in range(0, phases, WIDTH):
            angle = ramp(phase) * (orders[k] / (symmetry * phases))
            store(turns, (k, 0, phase), cos_turns(angle) * 2.0)
            store(turns, (k, 1, phase), cos_turns(angle - 0.25) * 2.0)
    likeliest, ceiling = 0, -1e30
    for place in range(places):
        if ceilings[np.uint64(place)] > ceiling:
            likeliest, ceiling = place, ceilings[np.uint64(place)]

    visited, found = np.empty((3, places + WIDTH), np.float32), 0  # cell, mass, and its scale
    block, peak, best, best_phase = np.empty(WIDTH, np.float32), -1e30, 0, 0
    for visit in range(likeliest, likeliest + places):  # the likely peak first, so most are skipped
        place = visit if visit < places else visit - places
        if ceilings[np.uint64(place)] < peak - _NEGLIGIBLE:
            continue
        mass, index = splat(0.0), first + place // split
        for phase in range(0, phases, WIDTH):
            values = splat(prior[index])
            for k in range(orders.size):
                line = np.uint64((bins[k, 0] + place * bins[k, 1]) >> _FRACTION_BITS & (size - 1))
                values += load(turns, (k, 0, phase)) * spectra[k, 0, line]
                values += load(turns, (k, 1, phase)) * spectra[k, 1, line]
            if total(above(values, peak)) > 0:
                store(block, 0, values)
                before = peak
                for lane in range(WIDTH):
                    if block[lane] > peak:
                        peak, best, best_phase = block[lane], place, phase + lane
                mass *= math.exp(before - peak)
            mass += exp(values - peak)
        visited[0, found], visited[1, found], visited[2, found] = index, total(mass), peak
        found += 1
    store(visited, (1, found), splat(0.0))
    store(visited, (2, found), splat(peak))
    masses = splat(0.0)
    for n in range(0, found, WIDTH):
        store(visited, (1, n), load(visited, (1, n)) * exp(load(visited, (2, n)) - peak))
        masses += load(visited, (1, n))
    scale = 1 / (total(masses) + 1e-30)
    for n in range(found):
        posterior[np.uint64(visited[0, n])] += visited[1, n] * scale
    cfo = start + best * step
    angle = 2 * math.pi * (best_phase / (symmetry * phases) - cfo * (middle - (count - 1) / 2))
    odds = prior[first + best // split]
    return cfo, angle, peak - odds, math.log(scale * phases * split) - odds


@inner
def _tuned(
    terms: Array, count: int, n: int, order: int, cfo: float, phase: float
) -> tuple[Lanes, Lanes]:
    first = fractional(order * (phase / (2 * math.pi) + cfo * (n - (count - 1) / 2)))
    turns = ramp(0.0) * (order * cfo) + first
    cos, sin = cos_turns(turns), cos_turns(turns - 0.25)
    x, y = load(terms, (0, n)), load(terms, (1, n))
    return x * cos + y * sin, y * cos - x * sin


@inner
def height_at(terms: Array, count: int, orders: Array, cfo: float, phase: float) -> float:
    """The log-likelihood of `search_carrier`, between the points of its grid."""
    height = splat(0.0)
    for k in range(orders.size):
        for n in range(0, count, WIDTH):
            height += _tuned(terms[k], count, n, orders[k], cfo, phase)[0]
    return 2 * total(height)  # type: ignore[no-any-return]


@helper
def smooth_phase(
    terms: Array, count: int, order: int, cfo: float, phase: float, path: Array
) -> float:
    """The phase's departure from a steady carrier, where short stretches cohere better than all.

    The `terms` of one `order` are unwrapped over the best of several stretches, into `path`.
    Returns the variance of its steps, or 0 for a steady carrier.
    """
    segments, sums = count // SEGMENT, np.zeros(path.size // SEGMENT + 1, np.complex128)
    early = above(SEGMENT, ramp(0.0))
    for n in range(0, path.size, WIDTH):  # running sums, so that a stretch is a difference
        x, y = _tuned(terms, count, n, order, cfo, phase)
        index = n // SEGMENT
        sums[index + 1] = sums[index] + complex(total(x * early), total(y * early))
        sums[index + 2] = sums[index] + complex(total(x), total(y))
    highest, best = 2 * abs(sums[segments]), 0
    for width in _STRETCHES:
        gain, product = 0.0, 1.0
        for index in range(segments if 2 * width <= segments else 0):
            stretch = _stretch(sums, segments, index, width)
            size = 2 * math.sqrt(stretch.real**2 + stretch.imag**2)
            gain, product = gain + size, product * (1 + 2 * math.pi * size)
            if index % WIDTH == WIDTH - 1 or index == segments - 1:
                gain, product = gain - math.log(product) / 2, 1.0  # about log I0(size) for each
        if gain / width > highest:
            highest, best = gain / width, width
    if not best:
        return 0.0
    angles, angle, before, moved = np.empty(segments), 0.0, 1 + 0j, 1e-12
    for index in range(segments):
        stretch = _stretch(sums, segments, index, best)
        step = stretch * before.conjugate()
        move = math.atan2(step.imag, step.real) / order
        angle, moved = angle + move, moved + move * move * (index > 0)
        angles[index], before = angle, stretch
    for n in range(path.size):
        place = min(segments - 1.0, max(0.0, (n + 0.5) / SEGMENT - 0.5))
        index = min(segments - 2, int(place))
        path[n] = angles[index] + (place - index) * (angles[index + 1] - angles[index])
    return moved / count


@inner
def _stretch(sums: Array, segments: int, middle: int, width: int) -> complex:
    first, stop = max(0, middle - width // 2), min(segments, middle + width // 2 + 1)
    return sums[stop] - sums[first] + 1e-30  # type: ignore[no-any-return]


@helper
def search_drift(terms: Array, count: int, order: int, most: float) -> tuple[float, float]:
    """The likeliest drift up to `most` cycles per symbol squared, and its nats over none.

    For the `terms` h of order m, h[n + lag] conj(h[n]) is a tone at m lag times the drift.
    """
    lag = count // 3
    size, energy = fft_size(2 * (count - lag)), 1e-30
    products = np.zeros((2, 2, size), np.float32)
    for n in range(count - lag):
        x, y, u, v = terms[0, n + lag], terms[1, n + lag], terms[0, n], terms[1, n]
        products[0, 0, n], products[0, 1, n] = x * u + y * v, y * u - x * v
        energy += (x * x + y * y) * (u * u + v * v)
    fft(products[0], products[1])
    line, power = highest_line(products[0], min(size // 2 - 1, int(order * lag * most * size)))
    at_rest = products[0, 0, 0] ** 2 + products[0, 1, 0] ** 2
    return line / (size * order * lag), (power - at_rest) / energy
