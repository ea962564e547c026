"""A vector of 16 float32 values, for use inside kernels.

numba leaves loops over many arrays scalar, and the E-step is such a loop. With an explicit vector
type it stays in registers, and LLVM maps the vector to whatever SIMD the processor has.
The operators + - * / take two vectors, or a vector and a number.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from .jit import shared

WIDTH = 16
Lanes = Any  # exists only in compiled code

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_FLAGS = ("contract", "nnan", "nsz")


@shared
def padded(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


@shared
def fractional(turns: float) -> float:
    """`turns % 1`, without a call to the C library."""
    return float(turns - np.floor(turns))


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="gemamc.lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _FLOATS)


_lanes = _LanesType()


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * WIDTH)


def _ints(value: int) -> Any:
    return ir.Constant(_INTS, [value] * WIDTH)


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any) -> Any:
    if value_type == _lanes:
        return value
    scalar = context.cast(builder, value, value_type, types.float32)
    first = builder.insert_element(_floats(0.0), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _ints(0))


def _elementwise(build: Callable[..., Any], arity: int) -> Any:
    """An intrinsic that turns its arguments into vectors, and hands them to `build`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    if arity == 1:
        return intrinsic(lambda typing, a: (_lanes(a), generate))
    return intrinsic(lambda typing, a, b: (_lanes(a, b), generate))


def _define_operator(symbol: Any, in_place: Any, instruction: str) -> None:
    apply = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS), 2)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None

    overload(symbol)(choose)
    overload(in_place)(choose)


_define_operator(operator.add, operator.iadd, "fadd")
_define_operator(operator.sub, operator.isub, "fsub")
_define_operator(operator.mul, operator.imul, "fmul")
_define_operator(operator.truediv, operator.itruediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        given = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
        index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    else:
        index = [context.cast(builder, values[1], index_type, types.intp)]
    last = [*index[:-1], builder.add(index[-1], index[-1].type(WIDTH - 1))]
    for end in (last, index):
        pointer = cgutils.get_item_pointer(
            context, builder, array_type, array, end, boundscheck=context.enable_boundscheck
        )
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The 16 values that start at `array[index]`, along the last axis."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_lanes(array, index), generate) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write 16 values, starting at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, _lanes), generate) if _holds_lanes(array) else None


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the 16 values, as float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        folded = values[0]
        for shift in (8, 4, 2, 1):
            order = ir.Constant(_INTS, [(lane + shift) % WIDTH for lane in range(WIDTH)])
            folded = builder.fadd(folded, builder.shuffle_vector(folded, folded, order))
        return builder.fpext(builder.extract_element(folded, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(_lanes), generate


def _pick(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b, flags=_FLAGS), a, b)


def _call(builder: Any, name: str, x: Any) -> Any:
    declared = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, [x])


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Horner's rule; the constant term comes first."""
    result = _floats(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        product = builder.fmul(result, x, flags=_FLAGS)
        result = builder.fadd(product, _floats(coefficient), flags=_FLAGS)
    return result


def _exp(builder: Any, x: Any) -> Any:
    # The floor of -60 keeps products of results clear of slow subnormal numbers.
    power = builder.fmul(_pick(builder, ">", x, _floats(-60.0)), _floats(1 / math.log(2)))
    whole = _call(builder, "rint", power)
    series = [math.log(2) ** k / math.factorial(k) for k in range(6)]
    fraction = _polynomial(builder, builder.fsub(power, whole), series)
    exponent = builder.shl(builder.fptosi(whole, _INTS), _ints(23))
    return builder.bitcast(builder.add(builder.bitcast(fraction, _INTS), exponent), _FLOATS)


def _log(builder: Any, x: Any) -> Any:
    # x = 2^e m, with m within a factor sqrt(2) of 1; log m = 2 atanh((m - 1) / (m + 1)).
    bits = builder.bitcast(x, _INTS)
    exponent = builder.ashr(builder.sub(bits, _ints(0x3F3504F3)), _ints(23))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _ints(23))), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _floats(1.0)), builder.fadd(mantissa, _floats(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / k for k in (1, 3, 5, 7)])
    whole = builder.fmul(builder.sitofp(exponent, _FLOATS), _floats(math.log(2)))
    return builder.fadd(whole, builder.fmul(ratio, series))


def _cosine(builder: Any, turns: Any) -> Any:
    near_zero = builder.fsub(turns, _call(builder, "rint", turns))
    series = [(-4 * math.pi**2) ** k / math.factorial(2 * k) for k in range(9)]
    return _polynomial(builder, builder.fmul(near_zero, near_zero), series)


def _ramp(builder: Any, start: Any) -> Any:
    return builder.fadd(start, ir.Constant(_FLOATS, [float(lane) for lane in range(WIDTH)]))


def _above(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), _floats(1.0), _floats(0.0))


def _zip(builder: Any, a: Any, b: Any, first: int) -> Any:
    order = [first + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)]
    return builder.shuffle_vector(a, b, ir.Constant(_INTS, order))


splat = _elementwise(lambda builder, x: x, 1)
ramp = _elementwise(_ramp, 1)  # start, start + 1, ...
exp = _elementwise(_exp, 1)  # for arguments below 88
log = _elementwise(_log, 1)  # for positive arguments
cos_turns = _elementwise(_cosine, 1)  # cos(2 pi x)
sqrt = _elementwise(lambda builder, x: _call(builder, "sqrt", x), 1)
minimum = _elementwise(lambda builder, a, b: _pick(builder, "<", a, b), 2)
maximum = _elementwise(lambda builder, a, b: _pick(builder, ">", a, b), 2)
above = _elementwise(_above, 2)  # 1 where a > b, else 0
zip_low = _elementwise(lambda builder, a, b: _zip(builder, a, b, 0), 2)  # a[0], b[0], a[1], ...
zip_high = _elementwise(lambda builder, a, b: _zip(builder, a, b, WIDTH // 2), 2)
