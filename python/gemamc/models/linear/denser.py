"""A second fit to blurred dense points, where no noise floor is in sight to explain the blur.

It may be mild multipath, which wrong decisions hide, or a denser constellation: 128QAM from a
telephone line passes for noisy 32QAM in both ways.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property

from ...constellations import points_of
from ..observation import Observation
from .fitting import fit_window, is_blurred, is_unknown
from .history import History
from .memory import NOTHING
from .model import Fit, Model
from .plan import KNOWN_NOISE
from .rounds import Filter
from .unnamed import Hypothesis

_DENSE = ("32QAM", "64QAM", "128QAM", "256QAM")
_LEAST_POINTS = 16  # fewer are mostly decided right, and then their errors show any multipath
_LEAD, _LEAD_PER_SYMBOL = 12.0, 0.02  # nats; a radio's own faults lend dense points less


class DenserQam:
    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def _wider(self) -> Model:
        """The candidates, and after them any other dense QAM."""
        settings = self._model.settings
        others = {n: p for n, p in points_of(_DENSE).items() if n not in settings.candidates}
        return Model(dataclasses.replace(settings, candidates={**settings.candidates, **others}))

    def is_worthwhile(self, fit: Fit) -> bool:
        is_dense = self._model.alphabets[fit.best].size >= _LEAST_POINTS
        return fit.noise_doubt > KNOWN_NOISE and is_dense and is_blurred(self._model, fit)

    def refitted(
        self, window: Observation, fit: Fit, known: Filter | None
    ) -> tuple[Fit, Hypothesis | None]:
        """A clearly better fit, or else `fit`; and any other QAM that fits clearly better.

        `known` is the filter of the window before.
        """
        count, lead = len(fit.scores), _LEAD + _LEAD_PER_SYMBOL * window.num_symbols
        second = fit_window(self._wider, window, NOTHING, History(known), suspect=True)[0]
        score = second.structure - lead
        if score < fit.structure or is_unknown(self._wider, window, second):
            return fit, None
        if second.best < count:
            return second._replace(scores=second.scores[:count]), None
        reason = (
            f"it is {self._wider.names[second.best]}, which is not among the candidates: add it"
        )
        return fit, (score, reason) if score > max(second.scores[:count]) else None
