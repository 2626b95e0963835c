"""Several real or complex float64 numbers as one value, for use inside kernels.

LLVM vectorises long, simple loops by itself, but neither sums over a short event nor additions
to histogram rows. With lanes, a kernel states its arithmetic once and treats `WIDTH` particles at
a time, on whatever vector unit the machine has. Lanes support ``+ - * /`` with each other and
with numbers (divisors are real), and the functions below. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _has_avx512() -> bool:
    """Ask numba which processor it compiles for. Its disk cache tells those apart too."""
    features = config.CPU_FEATURES
    return "+avx512f" in (codegen.get_host_cpu_features() if features is None else features)


#: Eight lanes in two registers each would leave too few registers for the kernels of bins.
WIDTH = 8 if _has_avx512() else 4
#: The distances between lanes that are combined in a tree, from the shortest.
_STEPS = [step for step in (1, 2, 4) if step < WIDTH]

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_ZERO = ir.Constant(_VECTOR, [0.0] * WIDTH)
_FUSE = ("contract",)


class _Lanes(types.Type):
    pass


_REAL, _COMPLEX = _Lanes("real_lanes"), _Lanes("complex_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Lanes) -> None:
        super().__init__(manager, numba_type, _VECTOR if numba_type == _REAL else _PAIR)


class _Parts(NamedTuple):
    real: Any
    imag: Any = None


def _integers(values: Any, bits: int = 32) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(bits), WIDTH), list(values))


def _repeat(builder: Any, scalar: Any) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, _integers([0] * WIDTH))


def _split(context: Any, builder: Any, value: Any, kind: Any) -> _Parts:
    if kind == _REAL:
        return _Parts(value)
    if kind == _COMPLEX:
        return _Parts(*(builder.extract_value(value, k) for k in (0, 1)))
    if kind == types.complex128:
        return _Parts(*(_repeat(builder, builder.extract_value(value, k)) for k in (0, 1)))
    return _Parts(_repeat(builder, context.cast(builder, value, kind, types.float64)))


def _join(builder: Any, parts: _Parts) -> Any:
    return parts.real if parts.imag is None else cgutils.make_anonymous_struct(builder, parts)


def _on_parts(compute: Callable[..., _Parts]) -> Callable[..., Any]:
    """Code generation for a function from the parts of its arguments to those of its result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (_split(context, builder, *x) for x in zip(values, signature.args, strict=True))
        return _join(builder, compute(builder, *parts))

    return generate


def _add(builder: Any, x: _Parts, y: _Parts) -> _Parts:
    both = x.imag is not None and y.imag is not None
    imag = builder.fadd(x.imag, y.imag, flags=_FUSE) if both else x.imag or y.imag
    return _Parts(builder.fadd(x.real, y.real, flags=_FUSE), imag)


def _subtract(builder: Any, x: _Parts, y: _Parts) -> _Parts:
    return _add(builder, x, _Parts(*(part and builder.fneg(part) for part in y)))


def _multiply(builder: Any, x: _Parts, y: _Parts) -> _Parts:
    """Emit the product of two values, of which either may be real."""

    def scaled(parts: _Parts, factor: Any) -> _Parts:
        return _Parts(*(part and builder.fmul(part, factor, flags=_FUSE) for part in parts))

    if y.imag is None:
        return scaled(x, y.real)
    if x.imag is None:
        return scaled(y, x.real)
    times_i = _Parts(builder.fneg(x.imag), x.real)
    return _add(builder, scaled(x, y.real), scaled(times_i, y.imag))


def _divide(builder: Any, x: _Parts, y: _Parts) -> _Parts:
    if y.imag is not None:
        raise TypeError("lanes divide by real values only")
    return _Parts(*(part and builder.fdiv(part, y.real) for part in x))


def _define_operator(function: Any, compute: Callable[..., _Parts]) -> None:
    def result_type(x: Any, y: Any) -> _Lanes | None:
        if not (isinstance(x, _Lanes) or isinstance(y, _Lanes)):
            return None
        return _COMPLEX if {x, y} & {_COMPLEX, types.complex128} else _REAL

    type_callable(function)(lambda context: result_type)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *operands)(_on_parts(compute))


for _name, _compute in (
    ("add", _add),
    ("sub", _subtract),
    ("mul", _multiply),
    ("truediv", _divide),
):
    _define_operator(getattr(operator, _name), _compute)
    _define_operator(getattr(operator, f"i{_name}"), _compute)


@intrinsic
def repeat(typing: Any, number: Any) -> Any:
    """One real number in every lane."""
    return _REAL(types.float64), _on_parts(lambda builder, x: x)


@intrinsic
def to_complex(typing: Any, real: Any, imag: Any) -> Any:
    return _COMPLEX(real, imag), _on_parts(lambda builder, x, y: _Parts(x.real, y.real))


@intrinsic
def real(typing: Any, lanes: Any) -> Any:
    return _REAL(lanes), _on_parts(lambda builder, x: _Parts(x.real))


@intrinsic
def imag(typing: Any, lanes: Any) -> Any:
    return _REAL(_COMPLEX), _on_parts(lambda builder, x: _Parts(x.imag))


@intrinsic
def conj(typing: Any, lanes: Any) -> Any:
    return _COMPLEX(_COMPLEX), _on_parts(lambda builder, x: _Parts(x.real, builder.fneg(x.imag)))


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of real lanes, as a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = values
        for step in reversed(_STEPS):
            partners = _integers(k ^ step for k in range(WIDTH))
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_REAL), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    structure = context.make_array(kind)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, kind, structure, indices)


def _lanes_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of the lanes named by a function's first two arguments: array and index."""
    kind, index = signature.args[0], values[1]
    if kind.dtype != types.float64 or kind.layout != "C":
        raise TypeError(f"lanes need a contiguous float64 array, not {kind}")
    indices = cgutils.unpack_tuple(builder, index) if kind.ndim > 1 else [index]
    pointer = _address(context, builder, kind, values[0], indices)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The lanes that start at ``array[index]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_lanes_at(context, builder, signature, values), align=8)

    return _REAL(array, index), generate


@intrinsic
def gather(typing: Any, array: Any, positions: Any, start: Any) -> Any:
    """The lanes ``array[positions[start + k]]``, for two contiguous arrays of one dimension."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _ZERO
        for k in range(WIDTH):
            index = builder.add(values[2], values[2].type(k))
            position = builder.load(_address(context, builder, positions, values[1], [index]))
            number = builder.load(_address(context, builder, array, values[0], [position]))
            lanes = builder.insert_element(lanes, number, ir.IntType(32)(k))
        return lanes

    return _REAL(array, positions, start), generate


@intrinsic
def first_lanes(typing: Any, lanes: Any, count: Any) -> Any:
    """Real lanes, with zero in all but the first ``count``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        inside = builder.icmp_signed("<", _integers(range(WIDTH), 64), _repeat(builder, values[1]))
        return builder.select(inside, values[0], _ZERO)

    return _REAL(_REAL, types.int64), generate


@intrinsic
def where_above(typing: Any, lanes: Any, floor: Any, values: Any) -> Any:
    """Real ``values`` where the lanes exceed a number, and zero elsewhere."""

    def compute(builder: Any, x: _Parts, least: _Parts, kept: _Parts) -> _Parts:
        is_above = builder.fcmp_ordered(">", x.real, least.real)
        return _Parts(builder.select(is_above, kept.real, _ZERO))

    return _REAL(_REAL, types.float64, _REAL), _on_parts(compute)


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write real lanes from ``array[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _lanes_at(context, builder, signature, values), align=8)

    return types.void(array, index, _REAL), generate


def _parts_at(
    context: Any, builder: Any, signature: Any, values: Any, kind: Any = _VECTOR
) -> list[Any]:
    array, row, start = values[:3]
    indices = ([row, ir.IntType(64)(part), start] for part in (0, 1))
    pointers = (_address(context, builder, signature.args[0], array, x) for x in indices)
    return [builder.bitcast(pointer, kind.as_pointer()) for pointer in pointers]


@intrinsic
def repeat_complex(typing: Any, array: Any, row: Any, index: Any) -> Any:
    """The number with the parts ``array[row, :, index]``, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _parts_at(context, builder, signature, values, ir.DoubleType())
        return _join(builder, _Parts(*(_repeat(builder, builder.load(x)) for x in pointers)))

    return _COMPLEX(array, types.int64, types.int64), generate


@intrinsic
def load_complex(typing: Any, array: Any, row: Any, start: Any) -> Any:
    """The lanes whose parts start at ``array[row, 0, start]`` and ``array[row, 1, start]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _parts_at(context, builder, signature, values)
        return _join(builder, _Parts(*(builder.load(x, align=8) for x in pointers)))

    return _COMPLEX(array, types.int64, types.int64), generate


@intrinsic
def store_complex(typing: Any, array: Any, row: Any, start: Any, lanes: Any) -> Any:
    """The reverse of `load_complex`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, pointer in enumerate(_parts_at(context, builder, signature, values)):
            builder.store(builder.extract_value(values[3], part), pointer, align=8)

    return types.void(array, types.int64, types.int64, _COMPLEX), generate


@intrinsic
def copy_bytes(typing: Any, target: Any, at: Any, source: Any, start: Any, count: Any) -> Any:
    """``target[at : at + count] = source[start : start + count]``, for arrays of bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        ends = (
            _address(context, builder, signature.args[k], values[k], [values[k + 1]])
            for k in (0, 2)
        )
        cgutils.raw_memcpy(builder, *ends, values[4], 1)

    return types.void(target, types.int64, source, types.int64, types.int64), generate


def _prefetch(builder: Any, address: Any, is_for_soon: bool) -> None:
    """To read it as data, from the first-level cache if it is for soon, or else from the second."""
    address, flag = builder.bitcast(address, cgutils.voidptr_t), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, flag(0), flag(3 if is_for_soon else 2), flag(1)])


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring ``array[index]`` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _prefetch(builder, _address(context, builder, array, values[0], [values[1]]), False)

    return types.void(array, types.int64), generate


@intrinsic
def prefetch_rows(typing: Any, table: Any, bins: Any, start: Any) -> Any:
    """Start to bring the first 24 columns of the rows ``table[bins[start + k]]`` into the cache.

    A row that does not exist does no harm.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        index = ir.IntType(64)
        for lane in range(WIDTH):
            particle = builder.add(values[2], index(lane))
            number = builder.load(_address(context, builder, bins, values[1], [particle]))
            for column in (0, 8, 16):
                cell = _address(context, builder, table, values[0], [number, index(column)])
                _prefetch(builder, cell, True)

    return types.void(table, bins, types.int64), generate


def _transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    for step in _STEPS:
        low = _integers(WIDTH + k - step if k & step else k for k in range(WIDTH))
        high = _integers(WIDTH + k if k & step else k + step for k in range(WIDTH))
        vectors = [
            builder.shuffle_vector(vectors[k & ~step], vectors[k | step], high if k & step else low)
            for k in range(WIDTH)
        ]
    return vectors


@intrinsic
def add_rows(typing: Any, rows: Any, column: Any, entries: Any) -> Any:
    """Add each lane's values to its own row of a table, from ``column`` on.

    ``rows`` comes from `find_rows`. ``entries`` is a tuple of lanes; a complex one is two values.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        columns = [
            part
            for entry in zip(cgutils.unpack_tuple(builder, values[2]), entries, strict=True)
            for part in _split(context, builder, *entry)
            if part is not None
        ]
        pointers = cgutils.unpack_tuple(builder, values[0])
        for first in range(0, len(columns), WIDTH):
            column = builder.add(values[1], values[1].type(first))
            some = columns[first : first + WIDTH]
            kept = ir.Constant(ir.VectorType(ir.IntType(32), len(some)), list(range(len(some))))
            lanes = _transpose(builder, some + [_ZERO] * (WIDTH - len(some)))
            for pointer, lane in zip(pointers, lanes, strict=True):
                added = builder.shuffle_vector(lane, lane, kept)
                cell = builder.bitcast(builder.gep(pointer, [column]), added.type.as_pointer())
                builder.store(builder.fadd(builder.load(cell, align=8), added), cell, align=8)

    return types.void(rows, types.int64, entries), generate


@intrinsic
def find_rows(typing: Any, table: Any, bins: Any, start: Any, stop: Any, waste: Any) -> Any:
    """Where the rows ``table[bins[start + k]]`` lie.

    Lanes from ``stop`` on, or with a negative bin, get the row ``waste``: that saves a branch.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index = ir.IntType(64)
        nowhere = _address(context, builder, waste, values[4], [index(0)])
        pointers = []
        for lane in range(WIDTH):
            particle = builder.add(values[2], index(lane))
            number = builder.load(_address(context, builder, bins, values[1], [particle]))
            wanted = builder.and_(
                builder.icmp_signed("<", particle, values[3]),
                builder.icmp_signed(">=", number, index(0)),
            )
            row = _address(context, builder, table, values[0], [number, index(0)])
            pointers.append(builder.select(wanted, row, nowhere))
        return context.make_tuple(builder, signature.return_type, pointers)

    rows = types.UniTuple(types.CPointer(types.float64), WIDTH)
    return rows(table, bins, types.int64, types.int64, waste), generate
