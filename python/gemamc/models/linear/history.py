"""Where a window is too short for its channel, its first filter is fitted over earlier ones too.

Only the window's own symbols are then scored, so each decision still weighs new evidence alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.lanes import padded
from .carrier import belief_of
from .flat import FlatFit
from .multipath import MultipathFit
from .rounds import Filter, equalised_stream
from .scoring import score_candidates

_MOST_WAIT = 16  # windows


class Backoff(NamedTuple):
    """Earlier windows cost much, and do not help where the channel changes. So try less often."""

    failures: int = 0
    wait: int = 0

    def after(self, has_helped: bool) -> Backoff:
        if has_helped:
            return Backoff()
        if self.wait:
            return Backoff(self.failures, self.wait - 1)
        return Backoff(self.failures + 1, min(self.failures // 3, _MOST_WAIT))


class History(NamedTuple):
    """What the equaliser hands to the next window."""

    filter: Filter | None = None
    backoff: Backoff = Backoff()


def wanted_symbols(sensors: int) -> int:
    """With which an equaliser is nearly as good as it gets. One sensor needs a longer filter."""
    return 2048 if sensors == 1 else 1024


def last_part(whole: MultipathFit, long: FlatFit, own: FlatFit) -> MultipathFit:
    """The fit to the window of `own`, out of one to a `long` window that ends with it."""
    model, count, channel = own.model, own.length, whole.channel
    lead = (long.window.length - own.window.length) / model.settings.sps
    first = round(lead) + long.layout.edge - own.layout.edge
    x, y = np.pad(whole.stream.bank[0, :, 0, 2:], ((0, 0), (0, count)))[:, first : first + count]
    valid = np.zeros(padded(count), np.float32)
    held = whole.stream.profile[first : first + count]
    valid[: len(held)] = held
    output = np.pad(x + 1j * y, (0, len(valid) - count)) * valid
    offset = float(channel.cfos[0]) - whole.scores.fit.state.cfo
    offset += model.alphabets[whole.scores.best].turn
    centre = long.carrier._replace(centre=float(channel.cfos[0]), seen=valid[:0])
    belief = belief_of(centre, offset, model.settings.max_cfo, count)
    stream = equalised_stream(output, valid, count, whole.stream.noise, belief)
    scales = (long.window.rms / own.window.rms)[channel.members]
    later = round(lead) - lead + channel.clock * lead / 2
    channel = channel._replace(
        gains=channel.gains * scales * np.exp(1j * math.pi * channel.cfos * lead),
        delays=channel.delays + later,
        noise=channel.noise * scales**2,
    )
    scores, kept = score_candidates(model, stream), whole.filter._replace(slip=later)
    return whole._replace(stream=stream, scores=scores, channel=channel, filter=kept)
