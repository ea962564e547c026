"""One picture of a classified recording: spectrum, constellations, and decisions over time."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..candidates import family_names
from ..decision import NONE, UNKNOWN
from ..dsp.pulse import rrc
from ..dsp.spectrum import power_spectra
from ..recordings.encoding import Samples
from ..recordings.recording import sensors_of
from ..settings import Settings
from ..stream import Result
from ..text import printable
from .span import Span
from .views import Curve, curve_for, parameters_in_words

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")

_MOST_MARKS = 2000
_MOST_PANELS = 17
_MOST_SYMBOLS = 2000
_EXCERPT = 1 << 16  # samples per sensor, for the spectrum
_COLUMNS = 6
_CLOCK_ERRORS = np.linspace(-0.006, 0.006, 25)
_PHASE_SMOOTHING = 65  # symbols


def new_figure(path: Path) -> Any:
    """Made before the work starts, so that a picture that cannot be saved costs no wait."""
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"--plot takes a file name ending in {', '.join(FORMATS)}, not {path}")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK) or path.is_dir():
        raise ValueError(f"--plot cannot write {path}: no such folder, or it is read-only")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ValueError(
            '--plot needs matplotlib: run pip install ".[plot]" in the source folder'
        ) from None
    return Figure(layout="constrained")


class Plot:
    """Is shown every window, and keeps a bounded sample of them."""

    def __init__(self, path: Path) -> None:
        self.path, self._figure = path, new_figure(path)
        self._marks: list[tuple[int, str, float]] = []
        self._seen, self._stride = 0, 1
        self._clearest: dict[str, Result] = {}
        self._excerpts: list[Samples] = []
        self._end = 0

    def add(self, result: Result) -> None:
        decision, message = result.decision, result.message
        self._end = message["offset"] + message["length"]
        if self._seen % self._stride == 0:
            self._marks.append(
                (self._end - message["length"] // 2, decision.modulation, decision.snr_db)
            )
        self._seen += 1
        if len(self._marks) > _MOST_MARKS:
            self._marks, self._stride = self._marks[::2], 2 * self._stride
        if result.signal and _clarity(result) >= _clarity(
            self._clearest.get(decision.modulation, result)
        ):
            self._clearest[decision.modulation] = result
        if decision.modulation != NONE and sum(part.shape[1] for part in self._excerpts) < _EXCERPT:
            self._excerpts.append(result.window.samples[:_MOST_PANELS])

    def save(self, span: Span, loudest: Samples, verdict: str) -> None:
        """The spectrum is that of the first windows with a signal, or else of `loudest`."""
        clearest = self._clearest.get(verdict) or max(self._clearest.values(), key=_clarity)
        figure, sensors = self._figure, sensors_of(span.recording)
        # A sensor's own symbols can be drawn only where a matched filter gives them.
        shown = min(len(sensors), _MOST_PANELS) if _is_linear(clearest) else 0
        lines = math.ceil((shown + 1) / _COLUMNS) if shown > 6 else 1
        columns = math.ceil((shown + 1) / lines)
        height = min(3.2, 11 / columns + 0.5)
        figure.set_size_inches(11, 5.6 + height * lines)
        top, middle, bottom = figure.subfigures(3, height_ratios=[2.8, height * lines, 2.8])
        files = dict.fromkeys(sensor.source.path.name for sensor in sensors)
        more = f" and {len(files) - 1} more" if len(files) > 1 else ""
        top.suptitle(literal(f"{next(iter(files))}{more}: {verdict}"), fontweight="bold")
        excerpts = [part for part in self._excerpts if part.size] or [loudest[:_MOST_PANELS]]
        _draw_spectrum(top.subplots(), span, clearest.message["signal"], excerpts)
        margin = max(0.04, 0.5 - 0.14 * columns) if shown else 0.2  # few panels stay together
        _, centred, _ = middle.subfigures(1, 3, width_ratios=[margin, 1 - 2 * margin, margin])
        panels = centred.subplots(lines, columns, squeeze=False).ravel()
        for unused in panels[shown + 1 :]:
            unused.remove()
        centred.suptitle(f"The clearest such window, at {clearest.message['time']:.6g} s")
        _draw_constellations(panels[: shown + 1], clearest)
        self._draw_decisions(bottom.subplots(2, sharex=True), span)
        figure.savefig(self.path, dpi=100)

    def _draw_decisions(self, axes: Any, span: Span) -> None:
        decisions, levels = axes
        names = sorted(
            {mark[1] for mark in self._marks}, key=lambda n: (n != NONE, n != UNKNOWN, n)
        )
        for height, name in enumerate(names):
            marks = [mark for mark in self._marks if mark[1] == name]
            times = [mark[0] / span.sample_rate for mark in marks]
            colour = {NONE: "0.7", UNKNOWN: "0.35"}.get(name, f"C{height}")
            decisions.plot(times, [height] * len(marks), "s", color=colour, markersize=4)
            if name != NONE:
                levels.plot(times, [mark[2] for mark in marks], ".", color=colour)
        decisions.set_yticks(range(len(names)), [literal(name) for name in names])
        decisions.set(title="Decisions", ylim=(-0.6, len(names) - 0.4))
        limits = (span.first / span.sample_rate, (span.stop or self._end) / span.sample_rate)
        levels.set(xlabel="Time (s)", ylabel="Es/N0 (dB)", xlim=limits)
        for panel in axes:
            panel.grid(alpha=0.3)


def _is_linear(result: Result) -> bool:
    return result.decision.best not in family_names(result.baseband.settings.candidates)


def _clarity(result: Result) -> tuple[bool, float]:
    return result.baseband.samples.size > 0, result.decision.snr_db


def literal(text: str) -> str:
    """Matplotlib would read $...$ as a formula."""
    return printable(text).replace("$", r"\$")


def _draw_spectrum(
    axes: Any, span: Span, signal: dict[str, float], excerpts: list[Samples]
) -> None:
    from matplotlib.ticker import EngFormatter

    rate, center = span.sample_rate, signal["center"]
    symbol_rate = signal["symbol_rate"] or signal["nominal_rate"]
    shortest = min(part.shape[1] for part in excerpts)
    total = sum(part.shape[1] for part in excerpts)
    bins = max(2, min(shortest, total // 8, max(1024, round(30 * rate / symbol_rate))))
    frequencies = np.fft.fftshift(np.fft.fftfreq(bins, 1 / rate))
    tamed = (np.where(np.abs(part) < 1e15, part, np.complex64(0)) for part in excerpts)
    powers = np.mean([power_spectra(part, bins) for part in tamed], axis=0)
    levels = 10 * np.log10(np.fft.fftshift(powers, axes=1) / rate + 1e-40)
    # A narrow signal would be one line in the whole band.
    low = max(-rate / 2 if span.recording.is_complex else 0, center - 15 * symbol_rate)
    high = min(rate / 2, center + 15 * symbol_rate)
    inside = (frequencies >= low) & (frequencies <= high)
    for sensor, level in enumerate(levels):
        axes.plot(frequencies[inside], level[inside], linewidth=0.8, label=f"sensor {sensor}")
    half = signal["bandwidth"] / 2
    axes.axvspan(center - half, center + half, color="C0", alpha=0.1, label="classified")
    bottom, top = axes.get_ylim()
    axes.set(xlim=(low, high), ylim=(max(bottom, top - 110), top), ylabel="Spectrum (dB/Hz)")
    axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right", fontsize="small", ncol=1 + len(levels) // 8)


def _draw_constellations(panels: Any, result: Result) -> None:
    decision = result.decision
    for index, panel in enumerate(panels[:-1]):
        sensor = decision.sensors[index]
        title = f"sensor {index}: " + (f"{sensor.snr_db:.1f} dB" if sensor.used else "not used")
        has_samples = sensor.used and result.baseband.samples.size
        points = sensor_symbols(result, index) if has_samples else np.zeros(0)
        _scatter(panel, points, f"C{index % 10}", title)
    combined = decision.combined[:_MOST_SYMBOLS]
    points = result.baseband.settings.candidates.get(decision.best or "", np.zeros(0))
    if not _is_linear(result) and (curve := curve_for(decision.best, combined, points)):
        _draw_curve(panels[-1], curve, parameters_in_words(result.message["parameters"]))
        return
    title = f"combined: {decision.snr_db:.1f} dB" if len(combined) else "combined: nothing"
    _scatter(panels[-1], combined, "black", title)
    if decision.is_named:
        panels[-1].plot(points.real, points.imag, "+", color="red", markersize=7)


def _draw_curve(panel: Any, curve: Curve, parameters: str) -> None:
    panel.plot(curve.x, curve.y, color="black", linewidth=1)
    for mark in curve.marks:
        panel.axvline(mark, color="red", linewidth=0.8)
    panel.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], xlabel=parameters)
    panel.set_title(curve.title, fontsize="medium")


def _scatter(panel: Any, points: NDArray[Any], colour: str, title: str) -> None:
    panel.plot(points.real, points.imag, ".", color=colour, markersize=2.5, alpha=0.7)
    panel.set(xlim=(-2, 2), ylim=(-2, 2), xticks=[], yticks=[], aspect="equal")
    panel.set_title(title, fontsize="medium")


def sensor_symbols(result: Result, index: int) -> NDArray[np.complex128]:
    """One sensor's matched-filter outputs, on the scale of the combined symbols.

    A decision does not report the clock error and the wandering phase that the classifier
    followed, so they are fitted again against the combined symbols.
    """
    assert result.signal
    decision, baseband, settings = result.decision, result.baseband, result.baseband.settings
    sensor, combined = decision.sensors[index], decision.combined[:_MOST_SYMBOLS]
    samples = np.nan_to_num(baseband.samples[index], posinf=0, neginf=0)
    cfo = sensor.cfo - result.signal.symbol_rates_to(baseband.center)
    cycles = cfo * np.arange(len(samples)) / settings.sps
    samples = samples * np.exp(-1j * (2 * np.pi * cycles + sensor.phase)) / (sensor.gain or 1)
    counts = np.arange(len(combined))
    if settings.sps == 1:
        outputs = samples[np.clip(counts + round(sensor.delay), 0, len(samples) - 1)]
    else:
        # `delay` may hold at the window's start or its middle; both are tried.
        trials = [
            _matched(samples, sensor.delay + counts + error * (counts - pivot), settings)
            for error in (_CLOCK_ERRORS if settings.max_cfo else [0.0])
            for pivot in (0, len(counts) / 2)
        ]
        outputs = max(trials, key=lambda trial: np.abs(_local_fit(trial, combined)).sum())
    return np.asarray(outputs * np.exp(-1j * np.angle(_local_fit(outputs, combined))))


def _local_fit(outputs: NDArray[Any], combined: Samples) -> NDArray[Any]:
    taper = np.hanning(min(_PHASE_SMOOTHING, len(combined)))
    return np.convolve(outputs * np.conj(combined), taper, "same")


def _matched(samples: NDArray[Any], times: NDArray[Any], settings: Settings) -> NDArray[Any]:
    peaks = (times + settings.span / 2) * settings.sps
    reach = math.ceil(settings.span * settings.sps / 2)
    places = np.round(peaks).astype(int)[:, None] + np.arange(-reach, reach + 1)
    taps = rrc((places - peaks[:, None]) / settings.sps, settings.rolloff) / math.sqrt(settings.sps)
    taps *= (places >= 0) & (places < len(samples))
    return np.asarray(np.sum(samples[np.clip(places, 0, len(samples) - 1)] * taps, axis=1))
