"""The receiver, through which files, flowgraphs and radios all go. `receiver` is the outline."""

from .pipeline import Pipeline
from .result import Result
from .tags import Tag
from .windower import Window

__all__ = ["Pipeline", "Result", "Tag", "Window"]
