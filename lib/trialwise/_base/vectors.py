"""Short vectors for numba kernels, which LLVM keeps in whatever registers the processor has.

Numba's own loops go through memory. A vector takes `+ += - * /` with its like, or with a number on either side. Arrays
are indexed as if flat, and nothing here checks a bound.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument
INDEX = ir.IntType(32)
_CACHE_LINE = 64


def aligned(*shape: int, dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size, width = math.prod(shape), np.dtype(dtype).itemsize
    memory: np.ndarray = np.zeros(size + _CACHE_LINE // width, dtype)
    start = -memory.ctypes.data % _CACHE_LINE // width
    return memory[start : start + size].reshape(shape)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"trialwise_vector({lanes} x {dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


def instruction(signature: Any, build: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """What an intrinsic returns, for a `build(builder, *arguments)` that needs no types."""
    return signature, lambda context, builder, _, arguments: build(builder, *arguments)


def spread(builder: Any, lanes: int, *numbers: Any) -> Any:
    """A vector in which each number fills an equal stretch."""
    vector = ir.Constant(ir.VectorType(numbers[0].type, lanes), ir.Undefined)
    for place, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, INDEX(place))
    places = [lane * len(numbers) // lanes for lane in range(lanes)]
    return builder.shuffle_vector(vector, vector, ir.VectorType(INDEX, lanes)(places))


def pointer(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> Any:
    """To `lanes` numbers of the array that is the first argument, from the index that is the second."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    kind = ir.VectorType(context.get_value_type(signature.args[0].dtype), lanes)
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


def filler(kind: Vector) -> Any:
    """An instruction that puts one number in all lanes."""
    return intrinsic(lambda _, number: instruction(kind(kind.dtype), lambda builder, x: spread(builder, kind.lanes, x)))


def loader(lanes: int, period: int | None = None) -> Any:
    """An instruction `(array, at)` that loads `lanes` consecutive numbers, or repeats the first `period` of them."""
    return picker([lane % (period or lanes) for lane in range(lanes)])


def picker(places: Sequence[int]) -> Any:
    """An instruction `(array, at)` that loads the numbers at these distances from `at`."""
    lanes, n = len(places), max(places) + 1

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = builder.load(pointer(context, builder, signature, arguments, n), align=4)
        return builder.shuffle_vector(loaded, loaded, ir.VectorType(INDEX, lanes)(list(places)))

    return intrinsic(lambda _, array, at: (Vector(array.dtype, lanes)(array, types.intp), generate))


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], pointer(context, builder, signature, arguments, vector.lanes), align=4)

    return types.void(array, types.intp, vector), generate


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def build(builder: Any, *vectors: Any) -> Any:
        kind, name = vectors[0].type, f"llvm.fmuladd.v{a.lanes}f{a.dtype.bitwidth}"
        return builder.call(get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name), vectors)

    return instruction(a(a, b, c), build)


def _define(symbol: Callable[..., Any], name: str) -> None:
    def result(a: Any, b: Any) -> Any:
        vectors = {each for each in (a, b) if not isinstance(each, types.Number)}
        return vectors.pop() if [type(each) for each in vectors] == [Vector] else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.return_type
        operands = (
            value if given == kind else spread(builder, kind.lanes, context.cast(builder, value, given, kind.dtype))
            for value, given in zip(arguments, signature.args, strict=True)
        )
        return getattr(builder, name)(*operands)

    type_callable(symbol)(lambda _: result)
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
