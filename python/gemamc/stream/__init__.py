"""From running streams to decisions: windows, sensor alignment, and the message of each."""

from .engine import Result
from .pipeline import Pipeline
from .tags import Tag
from .windower import Window

__all__ = ["Pipeline", "Result", "Tag", "Window"]
