"""The paper's eight figures, numbered as it numbers them, with our classifier added."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .charts import Chart, ChartLine, Panel
from .trials import PAPER_CANDIDATES, Cell

# The paper's source lacks its plots, so the values along the axes are our choice.
SNRS_DB = (-5, 0, 5, 10, 15)
SENSOR_COUNTS = (1, 2, 5, 10)
WINDOW_LENGTHS = (50, 100, 200)

LABELS = {
    "clairvoyant": "Clairvoyant (bound)",
    "default": "ours, in the paper's model",
    "gem_close": "GEM, start within (1, π/20, 0.05)",
    "gem_medium": "GEM, start within (5, π/10, 0.1)",
    "gem_far": "GEM, start within (10, π/5, 0.1)",
    "gem_grid": "GEM, 50 delays",
    "em_grid_10": "EM, 50 delays × 10 phases",
    "em_grid_40": "EM, 50 delays × 40 phases",
    "em_grid_60": "EM, 50 delays × 60 phases",
    "gem_sa": "GEM, SA on 10 × 10 × 10",
    "gem_sa_nonuniform": "GEM, SA on 5 × 20 × 10",
    "gem_known_delay": "GEM, SA, delay known",
    "gem_known_phase": "GEM, SA, phase known",
    "gem_known_gain": "GEM, SA, gain known",
    "clairvoyant_em": "Clairvoyant EM",
    "clairvoyant_qhlrt": "Clairvoyant qHLRT",
    "em_no_timing": "EM ignoring delays",
    "cumulants": "cumulants, delay known",
}


def cells_of(num_sensors: int, snrs_db: Iterable[float] = SNRS_DB) -> tuple[Cell, ...]:
    return tuple(Cell(num_sensors, snr_db) for snr_db in snrs_db)


def _curves(
    systems: str, cells: tuple[Cell, ...], modulation: str | None = None
) -> list[ChartLine]:
    names = ["clairvoyant", "default", *systems.split()]
    return [ChartLine(LABELS[name], name, cells, modulation) for name in names]


def _by_sensors(systems: str, counts: Sequence[int]) -> list[Panel]:
    return [Panel(f"L = {count}", _curves(systems, cells_of(count))) for count in counts]


def _by_modulation(systems: str) -> list[Panel]:
    return [Panel(f"{sent} sent", _curves(systems, cells_of(5), sent)) for sent in PAPER_CANDIDATES]


def _by_window_length(systems: str) -> list[Panel]:
    return [
        Panel(
            f"N = {length}",
            _curves(systems, tuple(Cell(count, 5, length) for count in SENSOR_COUNTS)),
            across="num_sensors",
        )
        for length in WINDOW_LENGTHS
    ]


_CONTENTS = [
    ("The starting point (L = 5)", _by_modulation("gem_close gem_medium gem_far")),
    ("The number of sensors", _by_sensors("gem_medium gem_close", SENSOR_COUNTS)),
    ("EM and GEM", _by_sensors("gem_medium gem_grid em_grid_10 em_grid_40 em_grid_60", [5])),
    ("Started by simulated annealing", _by_sensors("gem_sa", SENSOR_COUNTS)),
    ("Uniform and non-uniform grids (L = 5)", _by_modulation("gem_sa gem_sa_nonuniform")),
    ("Fewer unknowns", _by_sensors("gem_sa gem_known_delay gem_known_phase gem_known_gain", [5])),
    ("Sensors against symbols (5 dB)", _by_window_length("gem_medium")),
    (
        "Other classifiers",
        _by_sensors(
            "gem_medium gem_sa clairvoyant_em clairvoyant_qhlrt em_no_timing cumulants", [1, 5]
        ),
    ),
]
FIGURES = {
    f"figure{number}": Chart(f"figure{number}", f"Figure {number}. {title}", panels)
    for number, (title, panels) in enumerate(_CONTENTS, 1)
}
