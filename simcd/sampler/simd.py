"""A vector of ``LANES`` float32 values as a Numba type.

The kernels update ``LANES`` genes (or cells) at once, one to a lane. Written with this type they
read like scalar code and do not depend on what the auto-vectoriser makes of a loop. LLVM maps the
vector onto whatever registers the processor has. Scalars broadcast in every operation.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

Vec = Any  # For annotations: the type exists only in compiled code.

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127


class _VecType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vec = _VecType()


@register_model(_VecType)
class _VecModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _broadcast(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _vec:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTS, None))


def _lanewise(emit: Callable[..., Any], arity: int, returns: Any = _vec) -> Any:
    """Make an intrinsic from ``emit(builder, *vectors)``."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    # Numba reads the number of arguments off the typing function.
    typers = {
        1: lambda _, a: (returns(a), codegen),
        2: lambda _, a, b: (returns(a, b), codegen),
        4: lambda _, a, b, c, d: (returns(a, b, c, d), codegen),
    }
    return intrinsic(typers[arity])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        symbol = f"llvm.{name}.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), [x])

    return emit


def _ints(value: int) -> Any:
    return ir.Constant(_INTS, [value] * LANES)


def _emit_ldexp(builder: Any, x: Any, power: Any) -> Any:
    shifted = builder.shl(builder.fptosi(power, _INTS), _ints(_MANTISSA_BITS))
    return builder.bitcast(builder.add(builder.bitcast(x, _INTS), shifted), _FLOATS)


def _emit_exponent(builder: Any, x: Any) -> Any:
    biased = builder.ashr(builder.bitcast(x, _INTS), _ints(_MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, _ints(_EXPONENT_BIAS)), _FLOATS)


def _emit_mantissa(builder: Any, x: Any) -> Any:
    fraction = builder.and_(builder.bitcast(x, _INTS), _ints((1 << _MANTISSA_BITS) - 1))
    return builder.bitcast(builder.or_(fraction, _ints(_EXPONENT_BIAS << _MANTISSA_BITS)), _FLOATS)


def _emit_any_less(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


def _emit_if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


splat = _lanewise(lambda _, x: x, 1)
absolute = _lanewise(_llvm("fabs"), 1)
sqrt = _lanewise(_llvm("sqrt"), 1)
nearest = _lanewise(_llvm("rint"), 1)
ldexp = _lanewise(_emit_ldexp, 2)
exponent = _lanewise(_emit_exponent, 1)
mantissa = _lanewise(_emit_mantissa, 1)
minimum = _lanewise(lambda builder, a, b: _emit_if_less(builder, a, b, a, b), 2)
maximum = _lanewise(lambda builder, a, b: _emit_if_less(builder, b, a, a, b), 2)
any_less = _lanewise(_emit_any_less, 2, types.boolean)
# if_less(a, b, then, otherwise). A NaN takes `otherwise`, so a NaN acceptance ratio rejects.
if_less = _lanewise(_emit_if_less, 4)


def _define_operator(instruction: str, *operators: Any) -> None:
    apply = _lanewise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)), 2
    )
    for function in operators:
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _vec in (a, b) else None)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """The pointer to ``array[row, column]`` as a vector, and that vector's type."""
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    stored = _DOUBLES if array_type.dtype == types.float64 else _FLOATS
    return builder.bitcast(pointer, stored.as_pointer()), stored


def _holds_lanes(array: Any) -> bool:
    return array.ndim == 2 and array.layout == "C" and array.dtype in types.real_domain


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """``array[row, column : column + LANES]``, without a bounds check."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, stored = _address(context, builder, signature, args)
        value = builder.load(pointer, align=4)
        return value if stored is _FLOATS else builder.fptrunc(value, _FLOATS)

    return (_vec(array, row, column), codegen) if _holds_lanes(array) else None


def _writer(adds: bool) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, stored = _address(context, builder, signature, args)
        value = _broadcast(context, builder, args[3], signature.args[3])
        if stored is _DOUBLES:
            value = builder.fpext(value, _DOUBLES)
        if adds:
            value = builder.fadd(builder.load(pointer, align=4), value, flags=("contract",))
        builder.store(value, pointer, align=4)

    def typer(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
        return (types.void(array, row, column, value), codegen) if _holds_lanes(array) else None

    return intrinsic(typer)


store = _writer(adds=False)
# Adds in the array's own precision: long sums of log-likelihoods go to float64 arrays.
add_to = _writer(adds=True)
