"""The two settings in which the benchmarks measure the classifier."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gemamc import Classifier, simulate
from gemamc.simulator import Window


class Workload(NamedTuple):
    name: str
    keywords: dict[str, Any]
    channel: dict[str, Any]

    def classifier(self) -> Classifier:
        return Classifier(**self.keywords)

    def windows(
        self, count: int, modulations: Sequence[str] | None = None, **changes: Any
    ) -> list[Window]:
        """Seeded windows that cycle through `modulations`, by default the candidates."""
        names = modulations or list(self.classifier().settings.candidates)
        channel = {**self.channel, **changes}
        return [simulate(names[n % len(names)], seed=n, **channel) for n in range(count)]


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
