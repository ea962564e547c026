"""Weak separate radios on a steady stream: the loss to a classifier that knows the channel."""

import argparse

import numpy as np
from workloads import RADIOS

from gemamc import Classifier
from gemamc.models.linear.model import Model
from gemamc.paper import algorithms
from gemamc.simulator import SimulatedWindow
from gemamc.stream import Pipeline

LEVELS = (-5, 0, 5)
SETTLING, SCORED = 10, 6  # windows


def clairvoyant(model: Model, window: SimulatedWindow) -> str:
    """The likeliest candidate, given every sensor's true gain, phase, delay, offset and noise."""
    times = np.arange(window.samples.shape[1]) / model.settings.sps
    tuned = window.samples * np.exp(-2j * np.pi * window.cfos[:, None] * times)
    lags = np.floor(window.delays)
    problem = algorithms.pose(model, tuned, window.noise_powers, lags)
    gains, delays = window.gains * np.exp(1j * window.phases), window.delays - lags
    scores = [algorithms.e_step(problem, points, gains, delays)[0] for points in model.alphabets]
    return model.names[int(np.argmax(scores))]


def hits(classifier: Classifier, windows: list[SimulatedWindow]) -> list[float]:
    """Shares right: of the bound; of single windows and then of the stream, by `best` and name."""
    sent, model = windows[0].modulation, Model(classifier.settings)
    pipeline = Pipeline(classifier, len(windows[0].samples), len(windows[0].symbols))
    results = [*pipeline.push(np.hstack([each.samples for each in windows])), *pipeline.finish()]
    streamed = [result.decision for result in results][SETTLING : SETTLING + SCORED]
    scored = windows[SETTLING : SETTLING + SCORED]
    answers = [[clairvoyant(model, window) for window in scored]]
    for decisions in [classifier.classify(window.samples) for window in scored], streamed:
        answers += [[each.best for each in decisions], [each.modulation for each in decisions]]
    return [names.count(sent) / SCORED for names in answers]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=600, help="at each level")
    count, classifier = parser.parse_args().streams, RADIOS.classifier()
    print("| Es/N0 | Bound, % | Loss of one window | Loss on a stream |\n" + "| --- " * 4 + "|")
    rows, variance = {}, 0.0
    for level in LEVELS:
        length = SETTLING + SCORED + 1
        streams = (RADIOS.steady_stream(length, seed, snr_db=level) for seed in range(count))
        shares = np.array([hits(classifier, windows) for windows in streams])
        rows[f"{level} dB"] = shares.mean(axis=0)
        variance += np.var(shares[:, 0] - shares[:, -1]) / count / len(LEVELS) ** 2
    rows["mean"] = np.mean(list(rows.values()), axis=0)
    for label, (bound, *ours) in rows.items():
        losses = 100 * (bound - np.array(ours))
        print(
            "| {} | {:.1f} | {:.1f} ({:.1f}) | {:.1f} ({:.1f}) |".format(
                label, 100 * bound, *losses
            )
        )
    print(f"\nStandard error of the mean loss on a stream: {100 * variance**0.5:.1f}")


if __name__ == "__main__":
    main()
