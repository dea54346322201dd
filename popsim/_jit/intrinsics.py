"""Two machine instructions that Numba does not offer. The `Any`s are objects of Numba and LLVM."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import uint64

from popsim._arrays import States


def _high_product(context: Any, a: Any, b: Any) -> Any:
    """The signature of `high_product`, and the function that emits its LLVM instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    """The signature of `prefetch`, and the function that emits its LLVM instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        int32 = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        # The three flags mean: for reading, into all levels of the cache, and data rather than instructions.
        builder.call(function, [address, int32(0), int32(3), int32(1)])
        return context.get_dummy_value()

    return types.void(array, types.uint64), generate


# `high_product(a, b)` is the upper 64 bits of the 128-bit product of a and b.
high_product: Callable[[uint64, uint64], uint64] = intrinsic(_high_product)
# `prefetch(array, index)` asks the processor to load that item into its cache. An index out of range does no
# harm.
prefetch: Callable[[States, uint64], None] = intrinsic(_prefetch)
