"""The innermost step of semi-global matching, on sixteen disparities at once.

Numba will not vectorise so short a loop, so this is written in LLVM's portable vector operations.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
STEP_PENALTY = 12
_SHORT, _INT = ir.IntType(16), ir.IntType(32)
_VECTOR = ir.VectorType(_SHORT, LANES)


@intrinsic
def extend_path(
    _context: Any,
    paths: Any,
    costs: Any,
    totals: Any,
    source: Any,
    out: Any,
    at: Any,
    first: Any,
    stop: Any,
    floor: Any,
    jump: Any,
) -> Any:
    """Extend a path by one pixel, and return the least of its new costs. For each lane i, with p = paths[source:]:

    carried = min(p[i], p[i - 1] + step, p[i + 1] + step) - floor if first <= i < stop, but at most jump
    paths[out + i] = costs[at + i] + carried, which is also added to totals[at + i]
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, out, at, first, stop, floor, jump = values[3:]

        def lanes_of(array: int, index: Any, offset: int = 0) -> Any:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            return builder.bitcast(builder.gep(data, [builder.add(index, index.type(offset))]), _VECTOR.as_pointer())

        def spread(value: Any) -> Any:
            one = builder.insert_element(_VECTOR(ir.Undefined), builder.trunc(value, _SHORT), _INT(0))
            return builder.shuffle_vector(one, one, ir.VectorType(_INT, LANES)([0] * LANES))

        def least(a: Any, b: Any) -> Any:
            return builder.select(builder.icmp_signed("<", a, b), a, b)

        below, level, above = (builder.load(lanes_of(0, source, offset), align=2) for offset in (-1, 0, 1))
        stepped = builder.add(least(below, above), _VECTOR([STEP_PENALTY] * LANES))
        carried = least(builder.sub(least(level, stepped), spread(floor)), spread(jump))
        lane = _VECTOR(list(range(LANES)))
        in_range = builder.and_(
            builder.icmp_signed(">=", lane, spread(first)), builder.icmp_signed("<", lane, spread(stop))
        )
        new = builder.add(builder.load(lanes_of(1, at), align=2), builder.select(in_range, carried, spread(jump)))
        builder.store(new, lanes_of(0, out), align=2)
        builder.store(builder.add(builder.load(lanes_of(2, at), align=2), new), lanes_of(2, at), align=2)
        reduce = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_SHORT, [_VECTOR]), "llvm.vector.reduce.umin.v16i16"
        )
        return builder.zext(builder.call(reduce, [new]), ir.IntType(64))

    return types.int64(paths, costs, totals, *(types.int64,) * 7), generate
