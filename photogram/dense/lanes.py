"""Vectors of 32 unsigned integers, for compiled code. Sums and differences stop at the ends of their range.

Numba will not vectorise the loops of matching by itself, so these are LLVM's portable vector operations.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32


class _Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


def _vector(element: Any) -> Any:
    return ir.VectorType(ir.IntType(element.bitwidth), LANES)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _vector(lanes.element))


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _vector(array_type.dtype).as_pointer())


def _call(builder: Any, name: str, result: Any, *vectors: Any) -> Any:
    signature = ir.FunctionType(result, [vector.type for vector in vectors])
    name = f"llvm.{name}.v{LANES}{vectors[0].type.element}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


@intrinsic
def load(_typing: Any, array: Any, at: Any) -> Any:
    """From a flat index of a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Lanes(array.dtype)(array, types.int64), generate


@intrinsic
def store(_typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.int64, _Lanes(array.dtype)), generate


@intrinsic
def prefetch(_typing: Any, array: Any, at: Any) -> Any:
    """Ask for memory ahead of its use. Any index is harmless."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (1, 3, 1))])

    return types.void(array, types.int64), generate


@intrinsic
def spread(_typing: Any, value: Any) -> Any:
    """One value in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        one = builder.insert_element(_vector(value)(ir.Undefined), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, _vector(types.int32)([0] * LANES))

    return _Lanes(value)(value), generate


@intrinsic
def where_less(_typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<", *values[:2]), *values[2:])

    return then(a, a, then, then), generate


def _unary(result: Callable[[_Lanes], Any], build: Callable[[Any, Any], Any]) -> Any:
    return intrinsic(lambda _typing, a: (result(a)(a), lambda _c, builder, _s, values: build(builder, *values)))


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _typing, a, b: (a(a, a), lambda _c, builder, _s, values: build(builder, *values)))


def _named(name: str) -> Any:
    return _binary(lambda builder, a, b: _call(builder, name, a.type, a, b))


def _define(symbol: Any, function: Any) -> None:
    overload(symbol)(lambda a, b: (lambda a, b: function(a, b)) if isinstance(a, _Lanes) and a == b else None)


least = _named("umin")
any_set = _unary(lambda a: a.element, lambda builder, a: _call(builder, "vector.reduce.or", a.type.element, a))
bit_counts = _unary(lambda a: a, lambda builder, a: _call(builder, "ctpop", a.type, a))
as_words = _unary(lambda _: _Lanes(types.uint16), lambda builder, a: builder.zext(a, _vector(types.uint16)))
as_bytes = _unary(lambda _: _Lanes(types.uint8), lambda builder, a: builder.trunc(a, _vector(types.uint8)))
_define(operator.add, _named("uadd.sat"))
_define(operator.sub, _named("usub.sat"))
_define(operator.xor, _binary(ir.IRBuilder.xor))
_define(operator.or_, _binary(ir.IRBuilder.or_))
_define(operator.and_, _binary(ir.IRBuilder.and_))
_define(operator.lshift, _binary(ir.IRBuilder.shl))
_define(operator.rshift, _binary(ir.IRBuilder.lshr))
