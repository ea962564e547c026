"""The settings in which the benchmarks measure the classifier, and how they count."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gemamc import Classifier, Decision, simulate
from gemamc.simulator import SimulatedWindow, Source

CONFIDENT = 0.9


class Workload(NamedTuple):
    name: str
    keywords: dict[str, Any]
    channel: dict[str, Any]

    def classifier(self) -> Classifier:
        return Classifier(**self.keywords)

    def windows(
        self, count: int, modulations: Sequence[str] | None = None, **changes: Any
    ) -> list[SimulatedWindow]:
        """Seeded windows that cycle through `modulations`, by default the candidates."""
        names = modulations or list(self.classifier().settings.candidates)
        channel = {**self.channel, **changes}
        return [simulate(names[n % len(names)], seed=n, **channel) for n in range(count)]

    def steady_stream(self, count: int, seed: int, **changes: Any) -> list[SimulatedWindow]:
        """Successive windows of one candidate, through Rayleigh gains that are drawn once."""
        names, channel = list(self.classifier().settings.candidates), {**self.channel, **changes}
        fades = np.random.default_rng(seed).exponential(size=channel["num_sensors"])
        channel["snr_db"] = channel["snr_db"] + 10 * np.log10(fades)
        source = Source(names[seed % len(names)], seed=seed, fading=False, **channel)
        return [source.next_window() for _ in range(count)]


def shares(outcomes: Iterable[tuple[str | None, Decision]]) -> str:
    """Percentages of (truth, decision): right, and in brackets misnamed with confidence."""
    rows = [
        (said.modulation == sent, said.probabilities.get(said.modulation, 0) > CONFIDENT)
        for sent, said in outcomes
    ]
    right, sure = np.array(rows).T
    return f"{100 * right.mean():.0f} ({100 * np.mean(sure & ~right):.1f})"


PAPER = Workload(
    "the paper's",
    {"sps": 4, "candidates": "8PSK,8QAM,16PSK,16QAM", "noise_power": 1, "max_cfo": 0, "max_lag": 1},
    {"num_sensors": 5, "num_symbols": 100, "sps": 4, "snr_db": 10},
)
RADIOS = Workload(
    "separate radios",
    {"sps": 3.7, "candidates": "BPSK,QPSK,8PSK,16PSK,8QAM,16QAM,32QAM,64QAM"},
    {"num_sensors": 4, "num_symbols": 256, "sps": 3.7, "snr_db": 10, "cfo_spread": 0.05,
     "lag_spread": 3, "gain_spread_db": 20},
)  # fmt: skip
ECHOES = Workload(
    "echoes",
    {},
    {"num_sensors": 4, "num_symbols": 1024, "sps": 4, "snr_db": 20, "fading": False,
     "cfo_spread": 0.05, "delay_spread": 1},
)  # fmt: skip
ECHO_MODULATIONS = ("BPSK", "QPSK", "8PSK", "16QAM", "64QAM")
