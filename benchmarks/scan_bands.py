"""Random bands for scan.py, and the scoring of what was found in them."""

import math

import numpy as np

from gemamc.simulator.band import Station

RATE = 2.4e6
LINEAR = ("BPSK", "QPSK", "8PSK", "16QAM", "16APSK", "32QAM", "64QAM")
OTHERS = ("OQPSK", "pi/4-DQPSK", "pi/2-BPSK", "MSK", "GMSK", "2FSK", "4FSK", "8FSK", "OOK")
UNCLOCKED = ("CW", "AM", "FM", "OFDM")
SPS = (32, 48, 64, 80, 96, 128, 160, 192, 256, 320)  # 75 to 7.5 kBd


def width(station):
    """In cycles per sample: the main lobe, or Carson's rule."""
    name, settings = station.modulation, station.settings
    if name.endswith("FSK"):
        return ((int(name[0]) - 1) * settings["index"] + 2) / station.sps
    rates = {"OOK": 2, "MSK": 1.5, "GMSK": 1.5, "FM": 1.5, "CW": 0.5, "AM": 1.1, "OFDM": 1.1}
    return rates.get(name, 1 + settings["rolloff"]) / station.sps


def random_band(seed, length, count=10, snr_db=(18, 35)):
    """Emitters at random places, whose bands do not overlap. A third send 300 to 1,500 symbols."""
    rng, stations = np.random.default_rng(seed), []
    while len(stations) < count:
        name = str(rng.choice(LINEAR + OTHERS + UNCLOCKED))
        settings = {
            "rolloff": rng.uniform(0.2, 0.5),
            "index": rng.uniform(0.6, 1.0 if name == "8FSK" else 2.0),
            "bt": rng.uniform(0.3, 0.5) if name == "GMSK" else (0.5, 1.0, None)[rng.integers(3)],
            "depth": rng.uniform(0.3, 0.9),
        }
        sps, bursts = int(rng.choice(SPS)), []
        if (len(stations) + seed * count) % 3 == 0:
            symbols = rng.uniform(*(1000, 2500) if name == "OFDM" else (300, 1500))
            duration = min(round(symbols * sps), length // 2)
            start, period = rng.integers(length // 2), max(3 * duration, rng.uniform(0.5, 2) * RATE)
            starts = np.arange(start % period, length - duration, period).astype(int).tolist()
            bursts = [(start, start + duration) for start in starts]
        for center in rng.uniform(-0.45, 0.45, 20):
            new = Station(name, center, sps, rng.uniform(*snr_db), bursts, settings)
            if abs(center) > 0.002 and all(
                abs(center - old.center) > (width(new) + width(old)) / 2 for old in stations
            ):
                stations.append(new)
                break
    return stations


def right_names(station):
    return {"MSK", "GMSK"} if station.modulation in ("MSK", "GMSK") else {station.modulation}


def matched(stations, signals, length):
    """Each steady signal and each burst with the row that found it, or None; and the other rows.

    A row finds a signal if its centre is in the middle half of that signal's band, and at least
    half of the time that either covers is covered by both.
    """
    left, pairs = list(signals), []
    for station in stations:
        for start, stop in station.bursts or [(0, length)]:

            def shared(row, start=start / RATE, stop=stop / RATE):
                end = row.start + row.duration
                return (min(end, stop) - max(row.start, start)) / (
                    max(end, stop) - min(row.start, start)
                )

            rows = [
                row
                for row in left
                if math.isclose(row.center / RATE, station.center, abs_tol=width(station) / 4)
                and shared(row) > 0.5
            ]
            row = max(rows, key=lambda row: row.bandwidth, default=None)
            pairs.append((station, row))
            if row:
                left.remove(row)
    return pairs, left
