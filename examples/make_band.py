#!/usr/bin/env python3
"""Write band.sigmf-data and band.sigmf-meta, the simulated band beside this script."""

import json
from pathlib import Path

import numpy as np

from gemamc.simulator.band import Station, band

RATE, TUNING, SECONDS = 128_000, 433.9e6, 1.5


def station(modulation, center, symbol_rate, snr_db, *bursts, **settings):
    samples = [(round(start * RATE), round(stop * RATE)) for start, stop in bursts]
    return Station(modulation, center / RATE, RATE // symbol_rate, snr_db, samples, settings)


STATIONS = [
    station("16QAM", -46e3, 8000, 24),
    station("OOK", -28e3, 2000, 20, (0.1, 0.3), (0.6, 0.8), (1.1, 1.3)),
    station("FM", -15e3, 4000, 22),
    station("CW", -6e3, 1000, 15),
    station("2FSK", 9e3, 2000, 25, (0.25, 1.0), index=2.0, bt=0.5),
    station("QPSK", 24e3, 4000, 28),
    station("GMSK", 36e3, 4000, 22, (0.15, 0.45), (0.95, 1.25)),
    station("8PSK", 51e3, 8000, 24, (0.6, 1.4)),
]

if __name__ == "__main__":
    parts = np.concatenate(list(band(STATIONS, round(SECONDS * RATE)))).view(np.float32)
    path = Path(__file__).with_name("band.sigmf-data")
    np.round(parts * 127 / np.abs(parts).max()).astype(np.int8).tofile(path)
    overall = {
        "core:datatype": "ci8",
        "core:sample_rate": RATE,
        "core:version": "1.0.0",
        "core:description": "Eight emitters, simulated by make_band.py.",
    }
    captures = [{"core:sample_start": 0, "core:frequency": TUNING}]
    metadata = {"global": overall, "captures": captures, "annotations": []}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(metadata, indent=2) + "\n")
