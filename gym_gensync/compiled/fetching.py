"""Loading the blocks of a batch that is too large to stay in the processor's cache.

The processor does not foresee a walk over fields, and would wait for each in turn. It drops all but
a few hints to prefetch at a time, so the next block is asked for in parts between the passes over
this one, and what is still missing is then read in one sweep.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, intrinsic_for
from gym_gensync.compiled.records import CACHE_LINE_BYTES, LANES, WORD_BYTES

_CACHED_WORDS = 1_000_000
_WORDS_A_PART = 5


def _lines(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The address of each cache line of one field of one block."""
    memory = context.make_array(signature.args[0])(context, builder, args[0])
    field = builder.add(builder.mul(args[1], builder.extract_value(memory.shape, 1)), args[2])
    first = builder.gep(memory.data, [builder.mul(field, field.type(LANES))])
    lanes = range(0, LANES, CACHE_LINE_BYTES // WORD_BYTES)
    return [builder.gep(first, [field.type(lane)]) for lane in lanes]


@intrinsic_for(lambda memory, block, word: None)
def _read(_: Any, memory: Any, block: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for line in _lines(context, builder, signature, args):
            builder.load_atomic(line, "monotonic", WORD_BYTES)  # A plain load would be left out.

    return types.void(memory, types.intp, types.intp), generate


@intrinsic_for(lambda memory, block, word: None)
def _prefetch(_: Any, memory: Any, block: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        reading, second_level, of_data = map(cgutils.int32_t, (0, 2, 1))
        for line in _lines(context, builder, signature, args):
            address = builder.bitcast(line, cgutils.voidptr_t)
            builder.call(function, [address, reading, second_level, of_data])

    return types.void(memory, types.intp, types.intp), generate


@equation
def fetch_block(memory: Array, block: int, words: NDArray[np.intp]) -> None:
    """Load these fields, and all that follow the last of them."""
    if memory.size > _CACHED_WORDS:
        for word in words:
            _read(memory, block, word)
        for word in range(words[-1] + 1, memory.shape[1]):
            _read(memory, block, word)


@equation
def fetch_ahead(memory: Array, block: int, words: NDArray[np.intp], part: int) -> None:
    """Ask for a few of those fields in the block after this one."""
    if memory.size > _CACHED_WORDS and block + 1 < memory.shape[0]:
        for number in range(part * _WORDS_A_PART, (part + 1) * _WORDS_A_PART):
            _prefetch(memory, block + 1, words[number])
