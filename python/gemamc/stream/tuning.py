"""Brings each window of the input streams to the classifier, and follows the signal's centre."""

from __future__ import annotations

import cmath
import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..candidates import family_names
from ..classifier import Classifier
from ..decision import NONE, UNKNOWN, Decision, posterior
from ..dsp.dc import DcOffset
from ..dsp.spectrum import wrapped
from ..dsp.tuner import MOST_REACH, decimation_for, tuned
from ..measure import Signal
from ..measure.band_edges import edges_of_window
from ..models.comparison import Run
from ..models.registry import LINEAR, family_of
from ..settings import Settings
from .buffer import Samples
from .options import Options
from .recent import RecentWindows
from .windower import Window

_TOLERATED = 0.025  # cycles per symbol; the classifier finds so small an offset better by itself
_CROWDED = 0.6  # of max_cfo: a sensor's offset at which the centre follows
_STEADY_DB = 3.0  # the fall in SNR that may mean that the signal has moved
_CHECK_EVERY = 64  # windows; a slow drift can pass unseen from one alias of the carrier to the next
_WIDEST = 2.0  # symbol rates, that a signal may fill without more room
_DC_PART = 16  # symbols
_TIE = 0.05  # nats; more windows settle nothing, and a verdict may count this ten times
_NO_CLOCK = "a signal without a symbol clock, which fits no analogue modulation or OFDM"
_OPEN = "{} or {}: multipath or noise hides the pulse that tells them apart; give the symbol rate"


class Baseband(NamedTuple):
    """Samples with the signal at 0 Hz, in the input's units of gain and noise power."""

    samples: Samples
    classifier: Classifier
    """The one for their rate."""
    decimation: int
    center: float
    """The frequency that was brought to 0 Hz, in cycles per input sample."""

    @property
    def settings(self) -> Settings:
        return self.classifier.settings


class Tuning:
    """What the receiver knows of one signal. Only the windows that are used get tuned.

    Attributes:
        signal: As given or estimated. Each `cfo` counts from its centre.
        center: Where the signal is now, in cycles per input sample.
        margin: The samples that a window needs beyond each of its ends.
        decimation: Of complex samples; real ones may be decimated further.
    """

    def __init__(self, signal: Signal, options: Options) -> None:
        self.signal, self.center = signal, signal.center
        self._is_plain = options.is_plain
        # The tuner keeps four symbol rates, which wide FSK outgrows.
        self._per_band = signal.sps / max(1, signal.width / _WIDEST)
        self.margin = 0 if self._is_plain else round(MOST_REACH * signal.sps)
        self.decimation = 1 if self._is_plain else decimation_for(self._per_band)
        self.dc = DcOffset(options.num_sensors, round(_DC_PART * signal.sps))
        self.recent = RecentWindows(options.num_sensors, signal.sps, self.margin)
        self._retuned: float | None = None
        self._windows = 0
        self.use(options.classifier)

    def use(self, classifier: Classifier) -> None:
        """Classify with these settings from now on."""
        shape = {"sps": self.signal.sps / self.decimation, "rolloff": self.signal.rolloff}
        self._classifiers = {self.decimation: classifier.replace(**shape)}
        self.settings = self._classifiers[self.decimation].settings
        self._others = family_names(self.settings.candidates)
        self._previous: Decision | None = None
        is_placed = (
            self.signal.bandwidth is not None and family_of(self.signal.modulation) is LINEAR
        )
        self._memory = self._no_memory = Run(is_placed=is_placed)

    def retuned(self, shift: float) -> None:
        """The radio has moved by `shift` cycles per sample, to a new emitter or beside this one."""
        moved = (self.center if self._retuned is None else self._retuned) - shift
        self._retuned = moved if abs(moved) < 0.5 else None
        self._previous, self._memory = None, self._no_memory

    def baseband(self, samples: Samples, margin: int, center: float | None = None) -> Baseband:
        """Tune input samples, less `margin` at each end. A row that is not finite gives zeros."""
        center = self.center if center is None else center
        decimation, is_real = self.decimation, False
        if center or margin:
            samples = _finite(samples, margin)
        if center:  # untuned, a DC offset stays at 0 Hz, where the classifier deals with it
            samples = self.dc.removed_from(samples)
            has_q = samples.imag[:, margin].any() or samples.imag.any()
            is_real = not has_q and bool(samples.real.any())
        if is_real:  # its two sides are mirror images, and the upper one is taken
            center = abs(center)
            self.signal = self.signal._replace(center=abs(self.signal.center))
            decimation = decimation_for(self._per_band, center, real=True)
        if decimation not in self._classifiers:
            usual = self._classifiers[self.decimation]
            self._classifiers[decimation] = usual.replace(sps=self.signal.sps / decimation)
        samples = tuned(samples, margin, center, decimation, is_real)
        return Baseband(samples, self._classifiers[decimation], decimation, center)

    def classify(self, window: Window) -> tuple[Decision, Baseband]:
        """Decide a window that has `margin` more samples at each end."""
        samples = window.samples
        self.recent.add(window)
        if self.center:
            self.dc.observe(samples, self.margin)
        baseband = self.baseband(samples, self.margin)
        decision, memory = self._decide(baseband, self._memory)
        if self._may_move(decision) and not self._is_steady(decision):
            for other in self._elsewhere(samples, baseband, decision):
                there, their_memory = self._decide(other, None)
                if _is_better(there, decision):
                    baseband, decision, memory = other, there, their_memory
        self.center, self._memory = baseband.center, memory
        self._follow_drift(decision)
        self._previous, self._windows = decision, self._windows + 1
        if decision.is_named:
            self._retuned = None
        return decision, baseband

    def _decide(self, baseband: Baseband, memory: Any) -> tuple[Decision, Any]:
        extend = partial(self._extended, baseband)
        decision, memory = baseband.classifier._classify_next(baseband.samples, memory, extend)
        decision = _given_acquisition(decision, self.signal)
        if shift := self.signal.symbol_rates_to(baseband.center):
            sensors = [s._replace(cfo=s.cfo + shift) if s.used else s for s in decision.sensors]
            decision = dataclasses.replace(decision, sensors=tuple(sensors))
        return decision, memory

    def _extended(self, window: Baseband, symbols: int) -> Samples:
        """The latest window, tuned like `window`, but begun up to `symbols` earlier."""
        samples, lead = self.recent.extended(symbols, window.decimation)
        longer = self.baseband(samples, self.margin, window.center).samples
        return longer * np.complex64(cmath.rect(1, 2 * np.pi * window.center * lead))

    def _may_move(self, decision: Decision) -> bool:
        """Only PSK and QAM are sought by their slopes; one tone of FSK has slopes too."""
        is_other = self.signal.bandwidth is not None or decision.modulation in self._others
        return self.settings.max_cfo > 0 and self.signal.sps >= 2 and not is_other

    def _is_steady(self, decision: Decision) -> bool:
        """Whether it so resembles the one before that the signal cannot have moved."""
        previous = self._previous
        if not (previous and self._windows % _CHECK_EVERY and _is_continued(previous, decision)):
            return False
        return decision.snr_db > previous.snr_db - _STEADY_DB

    def _elsewhere(
        self, samples: Samples, here: Baseband, decision: Decision
    ) -> Iterator[Baseband]:
        """The window at each other centre at which a signal's slopes show."""
        sps, places = self.signal.sps, [here]
        for center in () if decision.is_named else (self.signal.center, self._retuned):
            if center is not None and abs(wrapped(center - here.center)) * sps > 0.3:
                places.append(self.baseband(samples, self.margin, center))
        rows, explained, middle = slice(None), 0.0, 0.0
        if decision.is_named:  # the fit has placed the other sensors against the strongest
            best = max(range(len(decision.sensors)), key=lambda row: decision.sensors[row].snr_db)
            shift, rows = self.signal.symbol_rates_to(here.center), slice(best, best + 1)
            explained, middle = decision.sensors[best].cfo - shift, _middle_offset(decision) - shift
        for place in places:
            error = edges_of_window(place.samples[rows], place.settings.sps, self.signal.rolloff)
            if error is None:
                continue
            missed = error.center - explained
            if place is not here or abs(missed) > _TOLERATED + 2.5 * error.deviation:
                center = wrapped(place.center + (middle + missed) / sps)
                yield self.baseband(samples, self.margin, center)

    def _follow_drift(self, decision: Decision) -> None:
        """Recentre before the offsets leave the classifier's range, if two windows agree."""
        shift = self.signal.symbol_rates_to(self.center)
        offsets = [abs(sensor.cfo - shift) for sensor in decision.sensors if sensor.used]
        is_crowded = max(offsets, default=0.0) > _CROWDED * self.settings.max_cfo
        if not (is_crowded and self._previous and _is_continued(self._previous, decision)):
            return
        if abs(error := _middle_offset(decision) - shift) > _TOLERATED:
            self.center = wrapped(self.center + error / self.signal.sps)


def _given_acquisition(decision: Decision, signal: Signal) -> Decision:
    """A window has one rate and one centre, so it cannot settle what acquisition left open."""
    name, scores = decision.modulation, decision.log_likelihoods
    if not decision.is_named:
        return decision
    # At a nominal rate, any symbols fit by chance, and so does a name for one moment of a signal.
    if not signal.has_clock and (signal.doubt or len(decision.symbols)):
        return dataclasses.replace(decision, modulation=UNKNOWN, reason=_NO_CLOCK)
    if len({family_of(other) for other in signal.equivalents}) > 1:
        reason = _OPEN.format(*signal.equivalents)
        return dataclasses.replace(decision, modulation=UNKNOWN, reason=reason)
    if name not in signal.equivalents:
        return decision
    tied = scores.keys() & {*signal.equivalents} - {name}
    scores = scores | dict.fromkeys(tied, scores[name] - _TIE)
    return dataclasses.replace(decision, log_likelihoods=scores, probabilities=posterior(scores))


def _is_continued(previous: Decision, decision: Decision) -> bool:
    if not (decision.is_named and decision.modulation == previous.modulation):
        return False
    return abs(_middle_offset(decision) - _middle_offset(previous)) < _TOLERATED


def _middle_offset(decision: Decision) -> float:
    offsets = [sensor.cfo for sensor in decision.sensors if sensor.used]
    return (min(offsets) + max(offsets)) / 2


def _is_better(other: Decision, decision: Decision) -> bool:
    """Off its centre a signal fits worse, whatever name it gets."""
    if other.modulation == NONE or (decision.is_named and not other.is_named):
        return False
    return other.snr_db > decision.snr_db or (other.is_named and not decision.is_named)


def _finite(samples: Samples, margin: int) -> Samples:
    """With a sensor that is silent or not finite within the window all zero, margins and all."""
    with np.errstate(all="ignore"):
        if samples[:, margin].all() and np.isfinite(samples.sum()):
            return samples
    finite, inside = np.isfinite(samples), slice(margin, samples.shape[1] - margin)
    finite &= finite[:, inside].all(axis=1, keepdims=True) & samples[:, inside].any(axis=1)[:, None]
    return samples if finite.all() else np.where(finite, samples, np.complex64(0))
