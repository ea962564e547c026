"""Every system by name."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from . import paper_systems as paper
from .our_systems import default
from .trials import Outcome, Trial

System = Callable[[Trial], Outcome]

_SYSTEMS: dict[str, System] = {
    "default": default,
    "default_estimated_noise": partial(default, knows_noise=False),
    "default_unaided": partial(default, knows_noise=False, paper_model=False),
    "gem_sa": paper.gem_annealed,
    "gem_sa_nonuniform": partial(paper.gem_annealed, sizes=paper.NONUNIFORM_GRID),
    "gem_sa_long": partial(paper.gem_annealed, steps=1000),
    "gem_sa_separate": partial(paper.gem_annealed, separately=True),
    **{
        f"gem_known_{known}": partial(paper.gem_annealed, known=known)
        for known in ("delay", "phase", "gain")
    },
    "gem_close": partial(paper.gem_near_truth, errors=paper.CLOSE),
    "gem_medium": partial(paper.gem_near_truth, errors=paper.MEDIUM),
    "gem_far": partial(paper.gem_near_truth, errors=paper.FAR),
    **{f"em_grid_{count}": partial(paper.grid_search, phases=count) for count in (10, 40, 60)},
    "gem_grid": partial(paper.grid_search, phases=0),
    "clairvoyant": paper.clairvoyant,
    "clairvoyant_em": paper.clairvoyant_em,
    "clairvoyant_qhlrt": paper.clairvoyant_qhlrt,
    "em_no_timing": paper.em_no_timing,
    "cumulants": paper.cumulants,
}
SYSTEM_NAMES = tuple(_SYSTEMS)


def system_named(name: str) -> System:
    if name in _SYSTEMS:
        return _SYSTEMS[name]
    if match := re.fullmatch("em_grid_([1-9][0-9]{0,3})", name):
        return partial(paper.grid_search, phases=int(match[1]))
    raise ValueError(f"unknown system {name!r}; choose from {', '.join(SYSTEM_NAMES)}")


def canonical_system(name: str) -> str:
    """The standard spelling of a name in any case, and with hyphens or underscores."""
    name = name.lower().replace("-", "_")
    system_named(name)
    return name
