"""A vector of `WIDTH` doubles as a Numba type, so that one instruction serves many valuations.

A tridiagonal solve cannot be vectorised along the grid, but separate valuations can run side by
side, one to a lane. LLVM splits the vector to fit any processor. No operation mixes lanes or
reorders arithmetic, so a lane's result never depends on its neighbours.

Tables are C-ordered float64 arrays `table[index, field, lane]`. `+ - * /`, `min` and `max` work on
vectors, and on a vector with a float. docs/solver.md gives the rules for code that uses them.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from backtest.models.jit import kernel

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
WIDTH = 16 if "+avx512f" in _FEATURES else 8
"""Two registers. One would wait on its own last result, and more would not stay in registers."""

inner = kernel(_nrt=False, no_cpython_wrapper=True)
"""For a kernel that only kernels call. Leaving out its Python entry shortens compilation."""
inlined = kernel(_nrt=False, no_cpython_wrapper=True, forceinline=True)
pasted = kernel(_nrt=False, inline="always")
"""For a large kernel with one caller, which would otherwise be optimised in both."""

Vector: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _vectors(builder: Any, values: Any) -> list[Any]:
    """The values, with each float repeated over the lanes."""
    blank = ir.Constant(_DOUBLES, ir.Undefined)
    first = ir.Constant(ir.VectorType(_INDEX, WIDTH), None)
    return [
        value
        if value.type == _DOUBLES
        else builder.shuffle_vector(builder.insert_element(blank, value, _INDEX(0)), blank, first)
        for value in values
    ]


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    pairs = [(_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)]

    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda a, b: _VECTOR if (a, b) in pairs else None

    for pair in pairs:
        lower_builtin(function, *pair)(
            lambda context, builder, signature, values: emit(builder, *_vectors(builder, values))
        )


_define(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _address(context: Any, builder: Any, signature: Any, values: Any, index: Any) -> Any:
    """Where `table[index, field, 0]` is, for arguments that start (table, _, field)."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    fields = builder.extract_value(table.shape, 1)
    place = builder.add(builder.mul(index, fields), values[2])
    return builder.gep(table.data, [builder.mul(place, place.type(WIDTH))])


@intrinsic
def load(typing: Any, table: Any, index: Any, field: Any) -> Any:
    """`table[index, field, :]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, values[1])
        return builder.load(builder.bitcast(address, _DOUBLES.as_pointer()), align=8)

    return _VECTOR(table, types.intp, types.intp), emit


@intrinsic
def store(typing: Any, table: Any, index: Any, field: Any, value: Any) -> Any:
    """`table[index, field, :] = value`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, values[1])
        (vector,) = _vectors(builder, values[3:])
        builder.store(vector, builder.bitcast(address, _DOUBLES.as_pointer()), align=8)

    return types.none(table, types.intp, types.intp, value), emit


@intrinsic
def gather(typing: Any, table: Any, indices: Any, field: Any) -> Any:
    """`table[indices[lane], field, lane]` for each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[1], ir.VectorType(_INDEX, WIDTH))
        result = ir.Constant(_DOUBLES, ir.Undefined)
        for lane in map(_INDEX, range(WIDTH)):
            index = builder.zext(builder.extract_element(whole, lane), values[2].type)
            address = builder.gep(_address(context, builder, signature, values, index), [lane])
            result = builder.insert_element(result, builder.load(address), lane)
        return result

    return _VECTOR(table, _VECTOR, types.intp), emit


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    """A float in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _vectors(builder, values)[0]

    return _VECTOR(types.float64), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, in one instruction where the processor has it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
        return builder.call(function, _vectors(builder, values))

    return _VECTOR(a, b, c), emit


def _choice(comparison: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, yes, no = _vectors(builder, values)
        return builder.select(builder.fcmp_ordered(comparison, left, right), yes, no)

    @intrinsic
    def choose(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return _VECTOR(a, b, then, otherwise), emit

    return choose


if_less, if_equal = _choice("<"), _choice("==")
"""Of `(a, b, then, otherwise)`: `then if a < b else otherwise`, or `a == b`, lane by lane."""


@intrinsic
def any_less(typing: Any, a: Any, b: Any) -> Any:
    """Whether `a < b` in some lane. Only for skipping work that would change nothing."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered("<", *_vectors(builder, values))
        bits = builder.bitcast(flags, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), emit
