"""Text that is safe to show: file names and metadata come from others."""

from __future__ import annotations

from typing import IO


def printable(text: str) -> str:
    """Without control codes, which could break a line or steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def encodable(text: str, stream: IO[str]) -> str:
    """With a question mark for whatever the stream's encoding lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)
