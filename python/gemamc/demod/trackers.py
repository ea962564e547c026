"""Which tracker follows which modulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from ..candidates import family_among
from ..kernels.jit import Array
from ..stream import Result
from .fsk import fsk_track
from .linear import LinearTracker
from .streams import Streams
from .tracker import SymbolTracker

_TRACKERS: dict[str, Callable[[Result, Streams], SymbolTracker]] = {
    "linear": LinearTracker,
    "offset": partial(LinearTracker, steps=2),
    "on-off": partial(LinearTracker, is_rectangular=True),
    "fsk": fsk_track,
}


def tracker_kind(name: str, candidates: Mapping[str, Array]) -> str | None:
    """The kind of tracker for one of the resolved `candidates`; None if it has no symbols."""
    return family_among(name, candidates).tracker


def without_symbols(candidates: Mapping[str, Array]) -> frozenset[str]:
    """Those that are not of a single-carrier digital family."""
    return frozenset(name for name in candidates if tracker_kind(name, candidates) is None)


def new_track(result: Result, streams: Streams) -> SymbolTracker:
    """Trained on a window that was classified as a modulation with symbols."""
    assert result.decision.best
    kind = tracker_kind(result.decision.best, result.baseband.settings.candidates)
    assert kind
    return _TRACKERS[kind](result, streams)
