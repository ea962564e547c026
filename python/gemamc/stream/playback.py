"""Plays a recording into a receiver, a demodulator or a scanner."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

from .buffer import Samples
from .tags import Tag

Output_co = TypeVar("Output_co", covariant=True)


class Listener(Protocol[Output_co]):
    def room(self) -> list[int]: ...
    def push(self, chunks: Sequence[Samples], tags: Iterable[Tag] = ()) -> None: ...
    def drain(self) -> Iterator[Output_co]: ...
    def finish(self) -> Iterator[Output_co]: ...


def play(
    listener: Listener[Output_co],
    pieces: Iterable[tuple[Sequence[Samples], Iterable[Tag]]],
    on_progress: Callable[[], object] = lambda: None,
) -> Iterator[Output_co]:
    """All that the listener makes of the pieces and of their end, each as soon as it is known.

    `on_progress` is called after each output, after each piece, and at the end.
    """
    for rows, tags in pieces:
        if not any(room for room, row in zip(listener.room(), rows, strict=True) if len(row)):
            break  # it is waiting for a file that has ended
        listener.push(rows, tags)
        for output in listener.drain():
            yield output
            on_progress()
        on_progress()
    yield from listener.finish()
    on_progress()
