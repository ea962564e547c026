"""Each claim of the paper's text, as a test of the measurements behind its figure.

The paper's words are vague, so we give them sizes: "comparable" and "close" are within 5 points,
"negligible" and "almost identical" within 2, "extremely poor" is over 20 behind.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from . import run_times
from .figures import FIGURES, SENSOR_COUNTS, SNRS_DB, WINDOW_LENGTHS, cells_of
from .files import markdown_table, percent, points
from .results import Estimate, Results, accuracy_over, advantage, difference
from .trials import Cell

CLOSE, NEGLIGIBLE, POOR = 0.05, 0.02, 0.20
_LOW, _HIGH = (-5, 0), (10, 15)


class Claim(NamedTuple):
    statement: str
    measure: str
    """What the estimates are."""
    estimates: dict[str, Estimate]
    low: float = -math.inf
    high: float = math.inf
    """The claim holds if every estimate lies between `low` and `high`."""
    show: Callable[[Estimate], str] = points

    @property
    def verdict(self) -> str:
        """A verdict needs the whole interval on one side. It names the cases that it is for."""
        cases = self.estimates.items()
        against = [name for name, e in cases if e.high < self.low or e.low > self.high]
        unsure = [name for name, e in cases if not self.low <= e.low <= e.high <= self.high]
        for verdict, names in (("**disagrees**", against), ("too near to call", unsure)):
            if names:
                return verdict + (f" for {', '.join(names)}" if len(names) < len(cases) else "")
        return "agrees"

    @property
    def measured(self) -> str:
        cases = self.estimates.items()
        values = (self.show(each) + (f" ({name})" if name else "") for name, each in cases)
        return f"{self.measure}: {', '.join(values)}"


def _lead(
    results: Results,
    system: str,
    other: str,
    num_sensors: int = 5,
    snrs_db: Sequence[float] = SNRS_DB,
    sent: str | None = None,
) -> Estimate:
    return advantage(results, system, other, cells_of(num_sensors, snrs_db), sent)


def _starting_point(results: Results) -> Iterator[Claim]:
    lead = partial(_lead, results)
    yield Claim(
        "From the two smaller errors, GEM is comparable to the bound on the small constellations.",
        "Loss",
        {
            f"{sent} {size}": lead("clairvoyant", f"gem_{size}", sent=sent)
            for sent in ("8PSK", "8QAM")
            for size in ("close", "medium")
        },
        high=CLOSE,
    )
    yield Claim(
        "16PSK and 16QAM leave a gap at low SNR.",
        "Loss at -5 and 0 dB",
        {m: lead("clairvoyant", "gem_medium", 5, _LOW, m) for m in ("16PSK", "16QAM")},
        low=NEGLIGIBLE,
    )
    yield Claim(
        "PSK depends little on the start.",
        "Close start's lead over the far one",
        {sent: lead("gem_close", "gem_far", sent=sent) for sent in ("8PSK", "16PSK")},
        -CLOSE,
        CLOSE,
    )
    yield Claim(
        "QAM suffers from a far start.",
        "Close start's lead over the far one",
        {sent: lead("gem_close", "gem_far", sent=sent) for sent in ("8QAM", "16QAM")},
        low=0,
    )


def _sensors(results: Results) -> Iterator[Claim]:
    loss = partial(_lead, results, "clairvoyant", "gem_medium")
    one, ten = (accuracy_over(results, "gem_medium", cells_of(n, [5])) for n in (1, 10))
    yield Claim(
        "More sensors help much.", "Gain at 5 dB from 1 to 10", {"": difference(ten, one)}, CLOSE
    )
    yield Claim(
        "At 5 dB, ten sensors leave a negligible error.", "Right", {"": ten}, 1 - NEGLIGIBLE, 1,
        percent,
    )  # fmt: skip
    yield Claim(
        "At 5 dB, one sensor is right under half the time.", "Right", {"": one}, 0, 0.5, percent
    )
    yield Claim(
        "With few sensors GEM is comparable to the bound.",
        "Loss",
        {f"L = {count}": loss(count) for count in (1, 2)},
        high=CLOSE,
    )
    yield Claim(
        "At low SNR the gap grows with the sensors.",
        "Loss of 10 sensors less that of 1, at -5 and 0 dB",
        {"": difference(loss(10, _LOW), loss(1, _LOW))},
        low=0,
    )
    yield Claim(
        "At high SNR the gap is small for any number of sensors.",
        "Loss at 15 dB",
        {f"L = {count}": loss(count, [15]) for count in SENSOR_COUNTS},
        high=CLOSE,
    )


def _em_and_gem(results: Results) -> Iterator[Claim]:
    yield Claim(
        "GEM loses a negligible amount to EM on a fine grid.",
        "EM's lead",
        {f"{size} phases": _lead(results, f"em_grid_{size}", "gem_grid") for size in (40, 60)},
        high=NEGLIGIBLE,
    )
    yield Claim(
        "EM on 10 phases is worse than GEM.",
        "GEM's lead",
        {"": _lead(results, "gem_grid", "em_grid_10")},
        low=0,
    )


def _run_times(results: Results) -> Iterator[Claim]:
    yield Claim(
        "EM on a fine grid takes about 1.5 times as long as GEM.",
        "With 60 phases and 5 sensors",
        {"": run_times.ratios(results, "em_grid_60")[-1]},
        1.25,
        1.75,
        lambda ratio: f"{ratio.value:.2f} times",
    )


def _annealing(results: Results) -> Iterator[Claim]:
    def smallest_step(count: int) -> Estimate:
        curve = [results["gem_sa", cell].accuracy() for cell in cells_of(count, SNRS_DB[:-1])]
        return min(difference(after, before) for before, after in itertools.pairwise(curve))

    yield Claim(
        "With SA, accuracy rises with a low to moderate SNR, for any number of sensors.",
        "Smallest rise from -5 to 10 dB",
        {f"L = {count}": smallest_step(count) for count in SENSOR_COUNTS},
        low=0,
    )
    yield Claim(
        "SA does well at a low to moderate SNR, with any number of sensors.",
        "Loss from -5 to 5 dB",
        {
            f"L = {n}": _lead(results, "clairvoyant", "gem_sa", n, SNRS_DB[:3])
            for n in SENSOR_COUNTS
        },
        high=CLOSE,
    )


def _grids(results: Results) -> Iterator[Claim]:
    gain = partial(_lead, results, "gem_sa_nonuniform", "gem_sa", 5)
    measure = "Its lead over the uniform grid"
    yield Claim("The non-uniform grid helps 16PSK.", measure, {"": gain(sent="16PSK")}, low=0)
    yield Claim("It helps 8PSK at high SNR.", measure, {"10 and 15 dB": gain(_HIGH, "8PSK")}, low=0)
    yield Claim(
        "It does not help 8PSK at low SNR.",
        measure,
        {"-5 and 0 dB": gain(_LOW, "8PSK")},
        high=NEGLIGIBLE,
    )
    yield Claim(
        "It changes little for QAM.",
        measure,
        {sent: gain(sent=sent) for sent in ("8QAM", "16QAM")},
        -CLOSE,
        CLOSE,
    )


def _unknowns(results: Results) -> Iterator[Claim]:
    yield Claim(
        "Knowing the delay or the phase brings SA closer to the bound.",
        "Lead over knowing neither",
        {known: _lead(results, f"gem_known_{known}", "gem_sa") for known in ("delay", "phase")},
        low=0,
    )


def _window_length(results: Results) -> Iterator[Claim]:
    def gain(count: int) -> Estimate:
        cells = (Cell(count, 5, length) for length in (WINDOW_LENGTHS[-1], WINDOW_LENGTHS[0]))
        return difference(*(results["gem_medium", cell].accuracy() for cell in cells))

    yield Claim(
        "With more sensors, few symbols come closer to many.",
        "What 200 symbols gain over 50 with 1 sensor, less the same with 10",
        {"": difference(gain(1), gain(10))},
        low=0,
    )


def _other_classifiers(results: Results) -> Iterator[Claim]:
    lead = partial(_lead, results)

    def both(system: str, other: str) -> dict[str, Estimate]:
        return {f"L = {count}": lead(system, other, count) for count in (1, 5)}

    loss = partial(both, "clairvoyant")
    yield Claim("Ignoring the delays is extremely poor.", "Loss", loss("em_no_timing"), low=POOR)
    yield Claim(
        "Well started, GEM is almost identical to Clairvoyant EM.",
        "Clairvoyant EM's lead",
        {"L = 5": lead("clairvoyant_em", "gem_medium")},
        -NEGLIGIBLE,
        NEGLIGIBLE,
    )
    yield Claim("Well started, GEM is close to the bound.", "Loss", loss("gem_medium"), high=CLOSE)
    yield Claim("Clairvoyant EM is close to the bound.", "Loss", loss("clairvoyant_em"), high=CLOSE)
    yield Claim(
        "Clairvoyant EM beats Clairvoyant qHLRT.",
        "Its lead",
        both("clairvoyant_em", "clairvoyant_qhlrt"),
        low=0,
    )
    yield Claim(
        "SA leaves room for a better start.",
        "The good start's lead",
        {"L = 5": lead("gem_medium", "gem_sa")},
        low=0,
    )
    one, five = loss("gem_sa").values()
    yield Claim(
        "SA's gap to the bound is smaller with one sensor than with five.",
        "Loss of 5 less that of 1",
        {"": difference(five, one)},
        low=0,
    )
    others = {system for system, _ in FIGURES["figure8"].needs()} - {"clairvoyant"}
    yield Claim(
        "The Clairvoyant classifier bounds all others.",
        "Its lead over the nearest",
        {f"L = {n}": min(lead("clairvoyant", other, n) for other in others) for n in (1, 5)},
        low=0,
    )


_CLAIMS: dict[str, Callable[[Results], Iterator[Claim]]] = {
    "figure1": _starting_point,
    "figure2": _sensors,
    "figure3": _em_and_gem,
    "table1": _run_times,
    "figure4": _annealing,
    "figure5": _grids,
    "figure6": _unknowns,
    "figure7": _window_length,
    "figure8": _other_classifiers,
}


def table(part: str, results: Results) -> str:
    """The claims about one figure, or about "table1"."""
    rows = ([claim.statement, claim.measured, claim.verdict] for claim in _CLAIMS[part](results))
    return markdown_table(["The paper says", "We measure", "Verdict"], rows)
