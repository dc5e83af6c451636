"""What Numba lacks: counts that threads share, and vectors of 32 floats.

LLVM maps the vectors onto whatever registers there are. A sum held in one stays in registers
across a loop over terms. An ordinary loop over the lanes would load and store it for each term, at
twice the cost. Arrays must be C-contiguous, and count as rows of `LANES`. Numba does not see
changes here: delete its cache after making any.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types

LOW = 5
LANES = 1 << LOW

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_VectorType = type("_VectorType", (types.Type,), {"__module__": __name__})
_vector = _VectorType(f"float64x{LANES}")
extending.register_model(_VectorType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR)
)


def _intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], extending.intrinsic(typer))


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, LANES)(lanes))


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    empty = ir.VectorType(value.type, LANES)(None)
    return _shuffled(builder, builder.insert_element(empty, value, _INDEX(0)), [0] * LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(start, _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(array, row), emit


@_intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, row, vector), emit


def _fused(operation: str) -> Callable[..., Any]:
    def typer(_: Any, total: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            total, a, b = (_broadcast(builder, value) for value in arguments)
            product = builder.fmul(a, b, flags=["fast"])
            return getattr(builder, operation)(total, product, flags=["fast"])

        return _vector(total, a, b), emit

    return _intrinsic(typer)


#: total + a·b and total - a·b, where each of the three is a vector or a float.
plus, minus = _fused("fadd"), _fused("fsub")


@_intrinsic
def flip(_: Any, vector: Any, bit: Any) -> Any:
    """With each lane exchanged for the one whose number differs in `bit`, if there is one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        original, chosen = arguments
        start, end = builder.block, builder.append_basic_block()
        switch = builder.switch(chosen, end)
        builder.position_at_end(end)
        result = builder.phi(_VECTOR)
        result.add_incoming(original, start)
        for bit in range(LOW):
            case = builder.append_basic_block()
            switch.add_case(bit, case)
            with builder.goto_block(case):
                lanes = [lane ^ 1 << bit for lane in range(LANES)]
                result.add_incoming(_shuffled(builder, original, lanes), case)
                builder.branch(end)
        return result

    return _vector(vector, bit), emit


@_intrinsic
def by_bit(_: Any, clear: Any, raised: Any, bit: Any) -> Any:
    """One of two floats in each lane, as `bit` is in its number. Quick for a constant `bit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        clear, raised, bit = arguments
        lanes = ir.VectorType(bit.type, LANES)
        shifted = builder.lshr(lanes(list(range(LANES))), _broadcast(builder, bit))
        mask = builder.trunc(shifted, ir.VectorType(ir.IntType(1), LANES))
        return builder.select(mask, _broadcast(builder, raised), _broadcast(builder, clear))

    return _vector(clear, raised, bit), emit


def _counter(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@_intrinsic
def advance(_: Any, counts: Any, index: Any) -> Any:
    """Add 1 to a count that threads share, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _counter(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "acq_rel")

    return types.int64(counts, index), emit


@_intrinsic
def peek(_: Any, counts: Any, index: Any) -> Any:
    """A count that threads share. All that was written before an `advance` is seen with it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counts, index), emit
