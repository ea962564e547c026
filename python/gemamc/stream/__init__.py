"""From running streams to decisions: windows, sensor alignment, and the message of each."""

from .pipeline import Pipeline, Result
from .tags import Tag
from .windower import Window

__all__ = ["Pipeline", "Result", "Tag", "Window"]
