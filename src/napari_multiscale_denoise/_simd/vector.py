"""An explicit float32 vector for Numba kernels, 8 or 16 lanes wide.

It is generic LLVM IR, so it lowers to AVX-512, AVX2, SSE or NEON. Vectors take `+ - * /` and `< <= > >=` with each
other and with scalars; a comparison gives a mask for `select` and `any_lane`. Loads and stores take a flat index
into a C-contiguous float32 array of any dimension, and are checked when Numba's bounds checking is on.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

FLOAT, INT = ir.FloatType(), ir.IntType(32)
FLAGS = ("contract", "nsz")


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")


class Mask(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"boolx{lanes}")


@register_model(Vector)
@register_model(Mask)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(FLOAT if isinstance(kind, Vector) else ir.IntType(1), kind.lanes))


def shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    """Emit a vector whose lanes are picked from those of `first`, then `second`."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT, len(order)), list(order)))


def constant(like: Any, value: float) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


def smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def spread(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(ir.VectorType(FLOAT, lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, types.float32), INT(0))
    return shuffle(builder, first, empty, [0] * lanes)


def _common(*kinds: Any) -> Vector | None:
    """The vector type among `kinds`, if there is just one and the others are scalars."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 and all(isinstance(k, Vector | types.Number) for k in kinds) else None


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that hands `emit` its arguments with the scalars spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = signature.return_type.lanes
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(v if isinstance(k, Mask) else spread(context, builder, v, k, lanes) for v, k in pairs))

    return generate


def _define(function: Any, emit: Callable[..., Any], result: type[Vector | Mask] = Vector) -> None:
    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            vector = _common(*kinds)
            return result(vector.lanes)(*kinds) if vector else None

    for kinds in [(Vector, Vector), (Vector, types.Number), (types.Number, Vector), (Vector,)]:
        lower_builtin(function, *kinds)(_lanewise(emit))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), lambda b, x, y, i=_instruction: getattr(b, i)(x, y, flags=FLAGS))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), lambda b, x, y, s=_symbol: b.fcmp_ordered(s, x, y), Mask)
_define(operator.neg, lambda builder, x: builder.fneg(x))


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{value.type.count}f32")
    return builder.call(function, [value])


def address(context: Any, builder: Any, kind: Any, value: Any, index: Any, lanes: int) -> Any:
    """Emit a pointer to the vector at a flat index of an array."""
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(lanes - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), ir.VectorType(FLOAT, lanes).as_pointer())


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: int) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return address(context, builder, signature.args[0], values[0], index, lanes)


def _addressable(array: Any, index: Any) -> bool:
    flat = isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"
    return flat and isinstance(index, types.Integer)


def _makers(lanes: int) -> tuple[Any, Any]:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = _address(context, builder, signature, values, lanes)
            return builder.load(pointer, align=4, typ=ir.VectorType(FLOAT, lanes))

        return (Vector(lanes)(array, index), generate) if _addressable(array, index) else None

    @intrinsic
    def splat(typing: Any, value: Any) -> Any:
        return Vector(lanes)(value), _lanewise(lambda builder, x: x)

    return load, splat


load8, splat8 = _makers(8)
load16, splat16 = _makers(16)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, vector.lanes), align=4)

    return (types.none(array, index, vector), generate) if _addressable(array, index) else None


@intrinsic
def accumulate(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add `vector` to the array at `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _address(context, builder, signature, values, vector.lanes)
        old = builder.load(pointer, align=4, typ=values[2].type)
        builder.store(builder.fadd(old, values[2], flags=FLAGS), pointer, align=4)

    return (types.none(array, index, vector), generate) if _addressable(array, index) else None


@intrinsic
def select(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    return Vector(mask.lanes)(mask, yes, no), _lanewise(lambda builder, *values: builder.select(*values))


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    vector = _common(a, b)
    return vector and (vector(a, b), _lanewise(smaller))


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    vector = _common(a, b)
    return vector and (vector(a, b), _lanewise(larger))


@intrinsic
def absolute(typing: Any, vector: Any) -> Any:
    return vector(vector), _lanewise(lambda builder, x: _call(builder, "fabs", x))


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return vector(vector), _lanewise(lambda builder, x: _call(builder, "sqrt", x))


@intrinsic
def decay(typing: Any, vector: Any) -> Any:
    """exp(-x) for x >= 0, to 1 part in 10,000. It stops falling at x = 40, so that no denormal follows from it."""

    def emit(builder: Any, x: Any) -> Any:
        power = builder.fmul(smaller(builder, x, constant(x, 40.0)), constant(x, -1.4426950408889634))
        whole = builder.fptosi(power, ir.VectorType(INT, x.type.count))
        fraction = builder.fsub(power, builder.sitofp(whole, x.type))
        value = constant(x, 0.00684)
        for term in (0.05330, 0.23945, 0.69305, 1.0):  # 2**fraction on (-1, 0]
            value = builder.fadd(builder.fmul(value, fraction, flags=FLAGS), constant(x, term), flags=FLAGS)
        exponent = builder.shl(whole, constant(whole, 23))
        return builder.bitcast(builder.add(builder.bitcast(value, whole.type), exponent), x.type)

    return vector(vector), _lanewise(emit)


def _reduction(join: Callable[..., Any]) -> Any:
    @intrinsic
    def reduced(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            x = values[0]
            while (half := x.type.count // 2) >= 1:
                x = join(builder, shuffle(builder, x, x, range(half)), shuffle(builder, x, x, range(half, 2 * half)))
            return builder.extract_element(x, INT(0))

        return types.float32(vector), generate

    return reduced


# The sum of the lanes, the least of them and the greatest.
total, least, greatest = map(_reduction, (lambda builder, a, b: builder.fadd(a, b), smaller, larger))


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(mask.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate
