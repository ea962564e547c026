"""How kernels are compiled and cached."""

from __future__ import annotations

import functools
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, event, types
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_log = logging.getLogger("gemamc")
# Not "nnan" or "ninf": the first kernel that a window meets has to see both.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import", re.MULTILINE)


@functools.cache
def _digest(source: Path) -> str:
    """Of a file and those that it imports: numba notices a change only in a kernel's own."""
    text = source.read_bytes()
    digest = hashlib.sha256(text)
    for dots, name in _RELATIVE_IMPORT.findall(text):
        imported = source.parents[len(dots) - 1] / f"{name.decode().replace('.', '/')}.py"
        if imported.is_file():
            digest.update(_digest(imported).encode())
    return digest.hexdigest()[:8]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when a kernel is not in the cache."""

    message: str | None = "compiling its kernels; this takes a minute or two, once"

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if self.message and module.startswith(__package__):
            _log.warning("gemamc: %s", self.message)
            self.message = None

    def on_end(self, ended: Any) -> None:
        pass


_notice = _CompileNotice()
event.register("numba:compile", _notice)


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, without the GIL, and cache it on disk.

    numba caches beside the source or, where that is read-only, in the user's cache folder.
    """
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
    options = {
        "nogil": True,
        "fastmath": _FAST_MATH,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        _notice.message = "compiling its kernels; set NUMBA_CACHE_DIR to a folder to keep them"
        return cast(_Function, numba.njit(**options)(function))


def _within_kernels(function: _Function, **options: Any) -> _Function:
    """It is cached within its callers, and compiles sooner without Python wrappers."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(
        _Function, numba.njit(fastmath=_FAST_MATH, error_model="numpy", **options)(function)
    )


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call. It allocates nothing, so counts no references."""
    return _within_kernels(function, _nrt=False)


def helper(function: _Function) -> _Function:
    """As `inner`, for a function that allocates."""
    return _within_kernels(function)


def shared(function: _Function) -> _Function:
    """Plain Python to Python, and compiled where a kernel calls it. It may call only kernels."""
    return cast(_Function, register_jitable(fastmath=_FAST_MATH, error_model="numpy")(function))


def _without_owners(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    for place, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        bare = _without_owners(context, builder, member, builder.extract_value(value, place))
        value = builder.insert_value(value, bare, place)
    return value


@intrinsic
def borrowed(typing: Any, kind: Any) -> Any:
    """Within a kernel, a tuple whose arrays count no references, which is slow where they are
    handed on often. They must outlive its last use, and no view of them may be returned."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _without_owners(context, builder, kind, values[0])

    return kind(kind), generate
