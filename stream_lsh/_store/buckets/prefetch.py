"""Asks the processor for memory ahead of its use, so that the cache misses of successive look-ups overlap."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from stream_lsh._compile import kernel


@kernel
def prefetch(values: np.ndarray, index: int | np.uint64) -> None:
    """Start loading `values[index]`. An index out of bounds is harmless."""
    _prefetch(np.uint64(values.ctypes.data) + np.uint64(values.itemsize) * np.uint64(index))  # type: ignore[call-arg]


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        # For reading, into every level of the cache, as data.
        hints = [number(value) for value in (0, 3, 1)]
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(instruction, [builder.inttoptr(arguments[0], pointer), *hints])

    return types.void(address), emit
