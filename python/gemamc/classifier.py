"""The classifier: one window in, one `Decision` out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import MAX_SYMBOLS, MIN_SYMBOLS, integer
from .constellations import Candidates
from .decision import NONE, UNKNOWN, Decision
from .families.linear.decide import decide, no_decision
from .families.linear.exact import fit_exact
from .families.linear.model import Fit, Model
from .families.linear.robust import fit_robust
from .families.linear.window import Window, open_window
from .paper.algorithms import fit_paper
from .settings import Settings

_OVERRULING_SNR_DB = 9.0  # below it, a faint copy of the same odd signal could pass for PSK


class Classifier:
    """Names the PSK or QAM modulation that one or more unsynchronised sensors hear.

    It keeps no state between windows, and threads may share it.

    Args:
        sps: Samples a symbol: any real number from 2 up, or 1 for synchronised symbols.
        candidates: Names, or a mapping of name to points. None is the default set.
        rolloff: Of the root-raised-cosine pulse.
        span: The pulse's length in symbols. None is 8, or more for a roll-off below 0.25.
        noise_power: The variance of a sample's noise, one or one a sensor. None estimates it.
        max_cfo: The largest carrier offset, in cycles a symbol. 0 is the paper's model, with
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
        self._model = Model(Settings.checked(**given))
        # `span` stays as given, so that it follows a later change of roll-off.
        self._keywords = {**vars(self.settings), "span": span or None}

    @property
    def settings(self) -> Settings:
        """The keywords, checked, with `candidates` and `span` resolved."""
        return self._model.settings

    def replace(self, **changes: Any) -> Classifier:
        """A new classifier with some keywords changed."""
        for name in changes.keys() - self._keywords.keys():
            raise ValueError(f"unknown setting {name!r}; choose from {', '.join(self._keywords)}")
        return Classifier(**{**self._keywords, **changes})

    def window_length(self, num_symbols: int) -> int:
        """The samples a sensor in a window of `num_symbols`: (N + span) * sps, rounded up."""
        count = integer("num_symbols", num_symbols, MIN_SYMBOLS, MAX_SYMBOLS)
        return self.settings.window_length(count)

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache, before the first window needs them."""
        sensors = max(2, len(self.settings.noise_power or ()))
        real, imag = np.random.default_rng(0).standard_normal((2, self.window_length(32)))
        self.classify(np.tile(real + 1j * imag, (sensors, 1)))

    def classify(self, samples: ArrayLike) -> Decision:
        """Classify one window, complex (sensors, samples) or (samples,), on any scale.

        A window holds N symbols and the pulse's tails, (N + span) * sps samples, and may start
        anywhere. A sensor with NaN, Inf or only zeros is left out; it raises nothing.
        """
        window = open_window(samples, self.settings)
        decision = None
        for sensors in window.choices():
            another = self._decide(window, sensors)
            if decision is None or another.modulation != NONE:
                decision = another
            if decision.modulation != NONE:
                break
        return decision or no_decision(self._model, window)

    def _decide(self, window: Window, sensors: list[int]) -> Decision:
        decision = decide(self._model, window, sensors, self._fit(window.only(sensors)))
        rest = [sensor for sensor in sensors if not decision.sensors[sensor].used]
        # A loud sensor that agrees with no other, and makes no sense, must not silence them.
        if decision.modulation == UNKNOWN and 0 < len(rest) == len(sensors) - 1:
            second = decide(self._model, window, rest, self._fit(window.only(rest)))
            if second.modulation == second.best and second.snr_db > _OVERRULING_SNR_DB:
                return second
        return decision

    def _fit(self, window: Window) -> Fit:
        if self.settings.max_cfo == 0 and window.noise is not None:
            fit = fit_exact(self._model, window, window.noise)
        else:
            fit = fit_robust(self._model, window)
        return fit_paper(self._model, window, fit) if self.settings.init == "sa_paper" else fit
