"""The part of a recording that is classified, and its results in the recording's own terms."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..measure import Signal
from ..recordings import Recording
from ..stream import Result, keys
from ..units import format_quantity


class Span(NamedTuple):
    """Samples `first` to `stop`, and what the user said of their signal, in Hz."""

    recording: Recording
    sample_rate: float
    first: int
    stop: int | None
    """None where the recording's length is not known."""
    symbol_rate: float | None
    center: float | None
    rolloff: float | None

    def placed(self, result: Result) -> Result:
        """With the message's places counted from the files' start, and its signal in Hz."""
        message, window = result.message, result.window
        offset = message[keys.OFFSET] = window.offset + self.first
        message.update(time=offset / self.sample_rate, length=window.length)
        if result.signal:
            message[keys.SIGNAL] = {**message.get(keys.SIGNAL, {}), **self.in_hertz(result.signal)}
        return result

    def share(self, count: int) -> float | None:
        """What part of the span `count` samples are; None where its length is not known."""
        return None if self.stop is None else count / (self.stop - self.first)

    def no_symbol_rate(self, cause: str | None) -> ValueError:
        advice = ". ".join(["give --symbol-rate", *self.recording.notes[:2]])
        return ValueError(f"could not estimate the symbol rate: {cause}; {advice}")

    def in_hertz(self, signal: Signal) -> dict[str, Any]:
        is_given = self.center is not None and signal.center == self.center / self.sample_rate
        rate = self.symbol_rate or self.sample_rate / signal.sps
        return {
            "sps": signal.sps,
            "symbol_rate": rate if signal.has_clock else None,
            **({} if signal.has_clock else {"nominal_rate": rate}),
            "bandwidth": signal.width * rate,
            "center": self.center if is_given else signal.center * self.sample_rate,
            "rolloff": signal.rolloff,
        }

    def describe(self) -> str:
        recording, rate = self.recording, self.sample_rate
        origins = {name: f" ({origin})" for name, origin in recording.origins.items()}
        kind = "samples" if recording.is_complex else "real samples"
        if self.stop is not None:
            kind = f"{(self.stop - self.first) / rate:.4g} s, {self.stop - self.first:,} {kind}"
        else:
            kind = f"a stream of {kind}"
        parts = [
            plural(recording.num_sensors, "sensor"),
            f"{kind} at {format_quantity(rate, 'S/s', 7)}{origins.get('sample_rate', '')}",
        ]
        if frequency := recording.frequency:
            parts.append(
                f"tuned to {format_quantity(frequency, 'Hz', 10)}{origins.get('frequency', '')}"
            )
        if "name" in origins.get("format", ""):
            parts.append(f"format {recording.origins['format']}")
        return ", ".join(parts)

    def describe_signal(self, signal: Signal) -> str:
        if signal.sps == 1 and signal.has_clock:
            return "one sample per symbol"
        found = self.in_hertz(signal)

        def origin(name: str) -> str:
            if (given := getattr(self, name)) == found[name]:
                return "given"
            if signal.doubt and signal.has_clock:
                return "could not be estimated; assumed"
            return "estimated" if given is None else "refined"

        parts = [f"centre {format_quantity(found['center'], 'Hz', 5)} ({origin('center')})"]
        if signal.has_clock:
            rate = format_quantity(found["symbol_rate"], "Bd")
            parts.insert(0, f"symbol rate {rate} ({origin('symbol_rate')})")
        if signal.bandwidth is None:
            parts.append(f"roll-off {signal.rolloff:g} ({origin('rolloff')})")
        elif signal.bandwidth:
            parts.append(f"bandwidth {format_quantity(found['bandwidth'], 'Hz', 3)}")
        return ", ".join(parts + ["no symbol clock"] * (not signal.has_clock))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
