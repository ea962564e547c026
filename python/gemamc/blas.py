"""Keeps BLAS to one thread. On our small matrices more gain nothing, and each call leaves them
spinning for a tenth of a second, on cores that the radios need."""

from __future__ import annotations

import functools
import os
import threading
from contextlib import ContextDecorator
from typing import Any


def set_default() -> None:
    """For a process of our own, in which NumPy is yet to be imported."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


@functools.cache
def _libraries() -> Any:
    if "OPENBLAS_NUM_THREADS" in os.environ:  # the user has chosen
        return None
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # a missing package should cost only speed
        return None
    import scipy.linalg  # noqa: F401  # it may load a BLAS of its own

    return ThreadpoolController().select(user_api="blas")


class _OneThread(ContextDecorator):
    """The limit is the whole process's, so the last thread to leave gives the user's back."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside and _libraries():
                self._limit = _libraries().limit(limits=1)
            self._inside += 1

    def __exit__(self, *details: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside and self._limit:
                self._limit.restore_original_limits()


one_thread = _OneThread()


@functools.cache
def keep_to_one_thread() -> None:
    """For good. A block does it when it is made, as its own thread may not change the limit."""
    one_thread.__enter__()
