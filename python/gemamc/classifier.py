"""The classifier: one window in, one `Decision` out."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .candidates import Candidates, family_names, model_names, resolve_candidates
from .checks import MAX_SYMBOLS, MIN_SYMBOLS, integer
from .decision import NONE, SNR_FLOOR_DB, UNKNOWN, UNUSED_SENSOR, Decision, posterior
from .dsp.dc import DcOffset
from .dsp.tuner import tuned
from .kernels.viterbi import load_trellis
from .models.comparison import Comparison
from .models.family import Assessment
from .models.observation import Extend, observe
from .settings import Settings

_NO_SIGNAL = "nothing rises above the noise: check the centre frequency, the gain and the antenna"
_NO_SENSOR = "every sensor is silent, or holds NaN or Inf: check the source"


class Classifier:
    """Names the modulation that one or more unsynchronised sensors hear.

    It keeps no state between windows, and threads may share it.

    Args:
        sps: Samples per symbol: any real number above 1, or 1 for synchronised symbols.
        candidates: Names and groups ("all", "linear"), or a mapping of name to points. None is
            "linear", the ten common constellations.
        rolloff: Of the root-raised-cosine pulse.
        span: The pulse's length in symbols. None is 8, or more for a roll-off below 0.25.
        noise_power: Noise variance per sample, for all sensors or for each. None estimates it.
        max_cfo: The largest carrier offset, in cycles per symbol. 0 is the paper's model, with
            exact carrier and clock.
        max_lag: The largest delay between sensors, in symbols. 1 is the paper's model.
        init: "sa" aligns and combines the sensors, then anneals. "sa_paper" is the paper's
            Algorithm 1 as printed.
        seed: For annealing. The same samples and settings always give the same decision.
        tolerance: GEM stops when an iteration adds no more than this to the log-likelihood.
        max_iterations: The most GEM iterations in one climb.
        sa_grid: For "sa_paper", the number of gains, phases and delays in a sensor's grid.
        sa_iterations: The paper's K. None is 10 for "sa", and 200 for "sa_paper".
        sa_d: The paper's d: the temperature at step k is d / ln k.

    Raises:
        ValueError: Naming the argument that is wrong.
    """

    def __init__(
        self,
        sps: float = 4,
        candidates: Candidates = None,
        rolloff: float = 0.3,
        span: int | None = None,
        noise_power: float | Sequence[float] | None = None,
        max_cfo: float = 0.1,
        max_lag: float = 8,
        init: str = "sa",
        seed: int = 0,
        *,
        tolerance: float = 0.05,
        max_iterations: int = 50,
        sa_grid: Sequence[int] = (10, 10, 10),
        sa_iterations: int | None = None,
        sa_d: float = 1.6,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        self._settings = Settings.checked(**given | {"candidates": resolve_candidates(candidates)})
        points = self._settings.candidates
        self._labels = {name: label for label, name in model_names(points).items()}
        known = {name: points[label] for name, label in self._labels.items()}
        self._comparison = Comparison(dataclasses.replace(self._settings, candidates=known))
        # `span` stays as given, so that it follows a later change of roll-off.
        self._keywords = {**vars(self.settings), "span": span or None}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is made from the keywords, with each family by its name."""
        points = self.settings.candidates
        ours = {
            name: name
            for name in points
            if name in family_names(points) or name in self.settings.turns
        }
        return partial(Classifier, **{**self._keywords, "candidates": {**points, **ours}}), ()

    @property
    def settings(self) -> Settings:
        """The keywords, checked, with `candidates` and `span` resolved."""
        return self._settings

    def replace(self, **changes: Any) -> Classifier:
        """A new classifier with some keywords changed."""
        for name in changes.keys() - self._keywords.keys():
            raise ValueError(f"unknown setting {name!r}; choose from {', '.join(self._keywords)}")
        return Classifier(**{**self._keywords, **changes})

    def window_length(self, num_symbols: int) -> int:
        """Samples per sensor in a window of `num_symbols`: (N + span) * sps, rounded up."""
        count = integer("num_symbols", num_symbols, MIN_SYMBOLS, MAX_SYMBOLS)
        return self.settings.window_length(count)

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache, before the first window needs them."""
        sensors = max(2, len(self.settings.noise_power or ()))
        real, imag = np.random.default_rng(0).standard_normal((2, self.window_length(32)))
        samples = np.tile(real + 1j * imag, (sensors, 1))
        self.classify(samples)
        _load_other_kernels()

    def classify(self, samples: ArrayLike) -> Decision:
        """Classify one window, complex (sensors, samples) or (samples,), on any scale.

        A window holds N symbols and the pulse's tails, (N + span) * sps samples, and may start
        anywhere. A sensor with NaN, Inf or only zeros is left out; it raises nothing.
        """
        return self._classify_next(samples, None)[0]

    def _classify_next(
        self, samples: ArrayLike, memory: Any, extend: Extend | None = None
    ) -> tuple[Decision, Any]:
        """`classify` for a stream: pass in what an earlier window returned, or None to forget.

        A memory is never changed, so several windows may start from the same one.
        """
        window, answer, after = observe(samples, self.settings, extend), None, memory
        for sensors in window.choices():
            another, remembered = self._comparison.assess(sensors, memory)
            if another.heard or answer is None:
                answer, after = another, remembered
            if answer.heard:
                break
        if answer is None:
            return self._no_decision(len(window.rms)), memory
        return _decide(answer, self._labels, len(window.rms)), after

    def _no_decision(self, num_sensors: int) -> Decision:
        names = self.settings.candidates
        return Decision(
            modulation=NONE,
            best=None,
            probabilities=dict.fromkeys(names, 1 / len(names)),
            log_likelihoods=dict.fromkeys(names, 0.0),
            snr_db=SNR_FLOOR_DB,
            sensors=(UNUSED_SENSOR,) * num_sensors,
            symbols=np.empty(0, np.complex64),
            combined=np.empty(0, np.complex64),
            reason=_NO_SENSOR,
        )


@functools.cache
def _load_other_kernels() -> None:
    """Those that only echoes, a stream's later windows, the tuner or FSK need."""
    noise = np.random.default_rng(0).standard_normal((1, 2048)).view(complex).astype(np.complex64)
    echoed, classifier = np.tile(noise + np.roll(noise, 4), (2, 1)), Classifier(candidates="QPSK")
    classifier._classify_next(echoed, classifier._classify_next(echoed, None)[1])
    tuned(DcOffset(1, 16).removed_from(noise + 1), 0, 0.1, 2, False)
    load_trellis()


def _decide(answer: Assessment, labels: dict[str, str], num_sensors: int) -> Decision:
    scores = {labels[name]: score for name, score in answer.scores.items()}
    best, reason = labels[answer.best], answer.objection
    modulation = NONE if not answer.heard else UNKNOWN if reason else best
    sensors = tuple([answer.sensors.get(index, UNUSED_SENSOR) for index in range(num_sensors)])
    return Decision(
        modulation, best, posterior(scores), scores, answer.snr_db, sensors, answer.symbols,
        answer.combined, reason if answer.heard else _NO_SIGNAL, answer.parameters,
    )  # fmt: skip
