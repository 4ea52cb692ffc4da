"""A numba number type that holds several values, so that one pass tries many models or histories.

The filter's arithmetic is written once, and runs on plain floats or on `Lanes`. Explicit vectors
are used because LLVM vectorises such short loops poorly. It splits them to fit any processor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from skspike._core.compilation import inline

N_LANES = 16  # in single precision
N_DOUBLE_LANES = 8
_BYTES = 64  # of either kind of vector
_WIDE = 2  # vectors side by side in a wide table
N_WIDE_LANES = _WIDE * N_LANES
N_NARROW_LANES = 4  # in either precision
_intrinsic: Callable[[Any], Any] = intrinsic  # callers do not pass the typing context


class Lanes(types.Type):
    """`width` floats. By default, sixteen of single precision or eight of double."""

    def __init__(self, scalar: types.Float, width: int | None = None) -> None:
        self.scalar, self.width = scalar, width or 8 * _BYTES // scalar.bitwidth
        super().__init__(name=f"skspike.Lanes({scalar}, {self.width})")

    @property
    def vector(self) -> ir.VectorType:
        """The type in LLVM."""
        is_single = self.scalar == types.float32
        return ir.VectorType(ir.FloatType() if is_single else ir.DoubleType(), self.width)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Lanes) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector lies across two."""
    memory = np.zeros(math.prod(shape) + _BYTES, dtype)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % _BYTES)


def lane_table(n_rows: int, n_fields: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros of shape (n_rows, n_fields, N_LANES)."""
    return aligned_zeros((n_rows, n_fields, N_LANES), dtype)


def narrow_table(n_rows: int, n_fields: int) -> NDArray[np.float64]:
    """Return an uncleared table of `N_NARROW_LANES`: (n_rows, n_fields, 1, 1, N_NARROW_LANES).

    A kernel knows an array's number of axes, but not their lengths, so that tells its kind.
    """
    return np.empty((n_rows, n_fields, 1, 1, N_NARROW_LANES))


def padded(values: NDArray[Any], dtype: type[np.floating]) -> NDArray[Any]:
    """Return an aligned copy, with zeros that fill the last axis to a whole number of vectors."""
    *others, length = values.shape
    result = aligned_zeros(
        (*others, length + -length % (_BYTES // np.dtype(dtype).itemsize)), dtype
    )
    result[..., :length] = values
    return result


def wide_table(shape: tuple[int, ...], n_fields: int) -> NDArray[np.float32]:
    """Return a table whose items are two vectors: (*shape, n_fields, 2, N_LANES).

    The processor works on the other while one waits for a division.
    """
    return aligned_zeros((*shape, n_fields, _WIDE, N_LANES), np.float32)


def _lanes_among(*kinds: Any) -> Lanes | None:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the operands, with each plain number copied into every lane."""
    lanes: Any = _lanes_among(*signature.args)
    first_lane = ir.VectorType(ir.IntType(32), lanes.width)(None)
    vectors = []
    for value, kind in zip(values, signature.args, strict=True):
        if kind != lanes:
            scalar = context.cast(builder, value, kind, lanes.scalar)
            value = builder.insert_element(lanes.vector(None), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(value, value, first_lane)
        vectors.append(value)
    return vectors


def _define(function: Callable[..., Any], n_operands: int, emit: Callable[..., Any]) -> None:
    """Teach numba `function` on Lanes, and on Lanes mixed with plain numbers."""

    def typer(first: Any, second: Any = None) -> Lanes | None:
        return _lanes_among(first, second)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    type_callable(function)(lambda context: typer)
    mixed = [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]
    for kinds in mixed if n_operands == 2 else [(Lanes,)]:
        lower_builtin(function, *kinds)(lower)


def _llvm(name: str, *liberties: str) -> Callable[..., Any]:
    def call(builder: Any, *operands: Any) -> Any:
        vector = operands[0].type
        kind = ir.FunctionType(vector, [vector] * len(operands))
        full_name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
        function = builder.module.declare_intrinsic(full_name, fnty=kind)
        return builder.call(function, operands, fastmath=liberties)

    return call


def _fusable(instruction: Callable[..., Any]) -> Callable[..., Any]:
    """Let LLVM join a product and a sum in one instruction."""
    return lambda builder, one, other: instruction(builder, one, other, flags=["contract"])


def _smaller(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


_define(operator.add, 2, _fusable(ir.IRBuilder.fadd))
_define(operator.sub, 2, _fusable(ir.IRBuilder.fsub))
_define(operator.mul, 2, _fusable(ir.IRBuilder.fmul))
_define(operator.truediv, 2, ir.IRBuilder.fdiv)
_define(operator.pow, 2, _llvm("pow"))
_define(min, 2, _smaller)
_define(max, 2, _larger)
_define(math.sqrt, 1, _llvm("sqrt"))
_define(math.exp, 1, _llvm("exp"))


@_intrinsic
def lanes_above(typing_context: Any, one: Any, other: Any) -> Any:
    """Return an integer whose bit i says whether `one` exceeds `other` in lane i.

    Plain numbers count as one lane, here and in the sum and the mean.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _lanes_among(one, other) is None:
            is_above = context.compile_internal(builder, lambda a, b: a > b, plain, values)
            return builder.zext(is_above, ir.IntType(64))
        is_above = builder.fcmp_ordered(">", *_vectors(context, builder, signature, values))
        bits = builder.bitcast(is_above, ir.IntType(is_above.type.count))
        return builder.zext(bits, ir.IntType(64))

    plain = types.boolean(one, other)
    return types.int64(one, other), lower


@_intrinsic
def lowest_lane(typing_context: Any, bits: Any) -> Any:
    """Return the first lane among the nonzero result of `lanes_above`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), lower


@_intrinsic
def sum_of_lanes(typing_context: Any, lanes: Any) -> Any:
    """Add up the lanes, by folding them in half."""
    if not isinstance(lanes, Lanes):
        return lanes(lanes), lambda context, builder, signature, values: values[0]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,), places = values, ir.VectorType(ir.IntType(32), lanes.width)
        distance = lanes.width
        while distance := distance // 2:
            partners = places([lane ^ distance for lane in range(lanes.width)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return lanes.scalar(lanes), lower


@inline
def mean_of_lanes(lanes: float) -> float:
    """Return the mean of the lanes."""
    return sum_of_lanes(lanes) * (1.0 / _n_lanes(lanes))


@_intrinsic
def _n_lanes(typing_context: Any, lanes: Any) -> Any:
    width = lanes.width if isinstance(lanes, Lanes) else 1
    return types.int64(lanes), lambda *_: ir.IntType(64)(width)


def _item_type(array: Any) -> Any:
    if array.ndim < 3:
        return types.float64
    return Lanes(array.dtype, {3: N_LANES, 4: N_WIDE_LANES, 5: N_NARROW_LANES}[array.ndim])


def _pointers(context: Any, builder: Any, kind: Any, array: Any, row: Any, count: int) -> list[Any]:
    """Point at each item of a row."""
    data = context.make_array(kind)(context, builder, array).data
    item = context.get_value_type(_item_type(kind))
    width = kind.dtype.size // 8 if isinstance(kind.dtype, types.Record) else count
    data, start = builder.bitcast(data, item.as_pointer()), builder.mul(row, row.type(width))
    return [builder.gep(data, [builder.add(start, row.type(i))]) for i in range(count)]


def _lane_pointers(context: Any, builder: Any, kind: Any, values: Any, count: int) -> list[Any]:
    """Point at one lane of each item of a row. `values` are the table and the lane's place."""
    table, place = values
    width = place.type(_item_type(kind).width)
    row, lane = builder.udiv(place, width), builder.urem(place, width)
    scalar = context.get_value_type(kind.dtype).as_pointer()
    pointers = _pointers(context, builder, kind, table, row, count)
    return [builder.gep(builder.bitcast(pointer, scalar), [lane]) for pointer in pointers]


@_intrinsic
def load(typing_context: Any, record: Any, array: Any, row: Any) -> Any:
    """Read ``array[row]`` as the named tuple `record`.

    The array is C-ordered: a `lane_table`, `wide_table` or `narrow_table`, float64 of shape
    (n_rows, n_fields), or records of 8-byte fields that begin with those of `record`.
    """
    count = len(record.instance_class._fields)
    result = types.NamedUniTuple(_item_type(array), count, record.instance_class)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, array, values[1], values[2], count)
        return context.make_tuple(builder, result, [builder.load(p, align=4) for p in pointers])

    return result(record, array, types.intp), lower


@_intrinsic
def store(typing_context: Any, array: Any, row: Any, items: Any) -> Any:
    """Write a tuple to ``array[row]``, laid out as for `load`."""
    if items.dtype != _item_type(array):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, array, values[0], values[1], items.count)
        for i, pointer in enumerate(pointers):
            builder.store(builder.extract_value(values[2], i), pointer, align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, items), lower


@_intrinsic
def load_lane(typing_context: Any, record: Any, table: Any, place: Any) -> Any:
    """Read one lane of a `lane_table` as the named tuple `record`. `place` counts across rows."""
    count = len(record.instance_class._fields)
    result = types.NamedUniTuple(table.dtype, count, record.instance_class)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _lane_pointers(context, builder, table, values[1:], count)
        return context.make_tuple(builder, result, [builder.load(p) for p in pointers])

    return result(record, table, types.intp), lower


@_intrinsic
def store_lane(typing_context: Any, table: Any, place: Any, items: Any) -> Any:
    """Write a tuple to one lane of a `lane_table`, as `load_lane` reads it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _lane_pointers(context, builder, table, values[:2], len(items))
        for i, (kind, pointer) in enumerate(zip(items, pointers, strict=True)):
            value = builder.extract_value(values[2], i)
            builder.store(context.cast(builder, value, kind, table.dtype), pointer)
        return context.get_dummy_value()

    return types.void(table, types.intp, items), lower


def _vector_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), Lanes(kind.dtype).vector.as_pointer())


@_intrinsic
def load_at(typing_context: Any, array: Any, index: Any) -> Any:
    """Read neighbouring numbers of a C-ordered array as lanes, from ``array.flat[index]`` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector_pointer(context, builder, array, *values), align=4)

    return (Lanes(array.dtype)(array, types.intp), lower) if array.layout == "C" else None


@_intrinsic
def store_at(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write lanes where `load_at` reads them."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _vector_pointer(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    fits = array.layout == "C" and lanes == Lanes(array.dtype)
    return (types.void(array, types.intp, lanes), lower) if fits else None


@_intrinsic
def raise_at(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Raise the numbers that `load_at` reads to at least `lanes`. None may be NaN.

    LLVM turns `store_at` of a `max` into a masked store, which is very slow on AMD's processors.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _vector_pointer(context, builder, array, *values[:2])
        larger = _llvm("maxnum", "nnan")(builder, builder.load(pointer, align=4), values[2])
        builder.store(larger, pointer, align=4)
        return context.get_dummy_value()

    fits = array.layout == "C" and lanes == Lanes(array.dtype)
    return (types.void(array, types.intp, lanes), lower) if fits else None
