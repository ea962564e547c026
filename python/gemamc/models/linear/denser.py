"""A closer look at blurred dense points, where no noise floor is in sight to explain the blur.

It may be mild echoes, which wrong decisions hide, or a denser constellation: 128QAM from a
telephone line passes for noisy 32QAM in both ways.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import NamedTuple

from ...constellations import resolve_candidates
from ..observation import Observation
from .declining import Symptoms, misfit
from .echoes import CLEAR
from .fitting import fit_window
from .history import History
from .memory import NOTHING
from .model import Fit, Model
from .plan import KNOWN_NOISE
from .rounds import Filter

_DENSE = ("32QAM", "64QAM", "128QAM", "256QAM")
_LEAST_POINTS = 16  # fewer are mostly decided right, and then their errors show any echoes
_LEAD, _LEAD_PER_SYMBOL = 12.0, 0.02  # nats; a radio's own faults lend dense points less


class Finding(NamedTuple):
    fit: Fit
    objection: str | None = None


class CloserLook:
    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def _wider(self) -> Model:
        """The candidates, and after them any other dense QAM."""
        settings = self._model.settings
        others = {
            n: p for n, p in resolve_candidates(_DENSE).items() if n not in settings.candidates
        }
        return Model(dataclasses.replace(settings, candidates={**settings.candidates, **others}))

    def is_worthwhile(self, fit: Fit) -> bool:
        alphabet = self._model.alphabets[fit.best]
        is_blurred = alphabet.spacing**2 < 2 * CLEAR * fit.noise
        return fit.noise_doubt > KNOWN_NOISE and is_blurred and alphabet.size >= _LEAST_POINTS

    def finding(self, window: Observation, fit: Fit, known: Filter | None) -> Finding | None:
        """A clearly better fit; or `fit`, with the name of an outsider that fits clearly better.

        `known` is the filter of the window before.
        """
        count, lead = len(fit.scores), _LEAD + _LEAD_PER_SYMBOL * window.num_symbols
        closer = fit_window(self._wider, window, NOTHING, History(known), suspect=True)[0]
        if closer.structure < fit.structure + lead or misfit(Symptoms(self._wider, window, closer)):
            return None
        if closer.best < count:
            return Finding(closer._replace(scores=closer.scores[:count]))
        if closer.structure < max(closer.scores[:count]) + lead:
            return None
        name = self._wider.names[closer.best]
        return Finding(fit, f"it is {name}, which is not among the candidates: add it")
