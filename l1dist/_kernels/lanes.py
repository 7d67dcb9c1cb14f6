"""Short vectors that kernels hold in registers.

Left to itself, the compiler vectorises a loop over edges or people, with gathers, and not the short
loop inside it. LLVM splits these vectors to fit whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # its callers pass no typing context, whatever its hints say

CACHE_LINE = 64
WIDTH = 16  # in single precision, one cache line and one AVX-512 register


class Lanes(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> Any:
    block, row = signature.args[:2]
    data = context.make_array(block)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(Lanes(block.dtype, width)).as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], row, types.intp)])


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    """`value`, a scalar or a vector, as a vector of the precision of `lanes`."""
    vector = context.get_value_type(lanes)
    if given == lanes:
        return value
    if isinstance(given, Lanes):
        floats = isinstance(lanes.dtype, types.Float)
        narrow, widen = ("fptrunc", "fpext") if floats else ("trunc", "sext")
        wider = given.dtype.bitwidth < lanes.dtype.bitwidth
        return getattr(builder, widen if wider else narrow)(value, vector)
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(vector(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.width)(None))


def _of_width(width: int) -> tuple[Any, Any]:
    @intrinsic
    def load(typing: Any, block: Any, row: Any) -> Any:
        """Row `row` of a C-ordered array, as if it had `width` columns."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = _row_pointer(context, builder, signature, arguments, width)
            return builder.load(pointer, align=block.dtype.bitwidth // 8)

        return Lanes(block.dtype, width)(block, row), emit

    @intrinsic
    def zeros(typing: Any, block: Any) -> Any:
        """Zeros of the precision of the array `block`."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.get_value_type(signature.return_type)(None)

        return Lanes(block.dtype, width)(block), emit

    return load, zeros


load, zeros = _of_width(WIDTH)
load_four, four_zeros = _of_width(4)


@intrinsic
def store(typing: Any, block: Any, row: Any, value: Any) -> Any:
    """Write the vector `value` to row `row`, rounded to the array's precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _as_lanes(context, builder, arguments[2], value, Lanes(block.dtype, value.width))
        pointer = _row_pointer(context, builder, signature, arguments, value.width)
        builder.store(vector, pointer, align=block.dtype.bitwidth // 8)

    return types.void(block, row, value), emit


@intrinsic
def prefetch(typing: Any, block: Any, row: Any) -> Any:
    """Start to bring row `row`, of `WIDTH` entries, into the cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, byte = ir.IntType(32), ir.IntType(8).as_pointer()
        start = builder.bitcast(_row_pointer(context, builder, signature, arguments, WIDTH), byte)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, WIDTH * block.dtype.bitwidth // 8, CACHE_LINE):
            # For reading, into every level, as data.
            builder.call(fetch, [builder.gep(start, [word(offset)]), word(0), word(3), word(1)])

    return types.void(block, row), emit


@intrinsic
def magnitude(typing: Any, value: Any) -> Any:
    """The absolute value of each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        name = f"llvm.fabs.v{value.width}f{value.dtype.bitwidth}"
        fabs = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector]), name
        )
        return builder.call(fabs, arguments)

    return value(value), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, which are floats."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = (ir.IntType(32)(k) for k in range(value.width))
        return reduce(builder.fadd, (builder.extract_element(arguments[0], k) for k in lanes))

    return value.dtype(value), emit


@intrinsic
def bit_count(typing: Any, word: Any) -> Any:
    """The number of ones in an integer."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, builder.ctpop(arguments[0]), word, types.int64)

    return types.int64(word), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let `operation` take a vector on its left, which also sets the precision."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = arguments[0], _as_lanes(context, builder, arguments[1], right, left)
            if isinstance(left.dtype, types.Float):
                return getattr(builder, f"f{instruction}")(*operands, flags=("contract",))
            return getattr(builder, instruction)(*operands)

        return left(left, right), emit

    @overload(operation)
    def _(left: Any, right: Any) -> Any:
        def call(left: Any, right: Any) -> Any:
            return apply(left, right)

        return call if isinstance(left, Lanes) else None


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
