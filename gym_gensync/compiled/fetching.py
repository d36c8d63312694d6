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

_LINE_WORDS = CACHE_LINE_BYTES // WORD_BYTES
_CACHED_WORDS = 1_000_000
_WORDS_A_PART = 5


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


@intrinsic_for(lambda array, place: None)
def _read(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> None:
        address = _address(context, builder, *call)
        builder.load_atomic(address, "monotonic", WORD_BYTES)  # A plain load would be left out.

    return types.void(array, types.intp), generate


@intrinsic_for(lambda array, place: None)
def _prefetch(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> None:
        address = builder.bitcast(_address(context, builder, *call), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        reading, second_level, of_data = map(cgutils.int32_t, (0, 2, 1))
        builder.call(function, [address, reading, second_level, of_data])

    return types.void(array, types.intp), generate


@equation
def prefetch(array: Array, first: int, count: int) -> None:
    """Hint that these places of the flat array will be needed. Past its end, that does no harm."""
    for place in range(0, count, _LINE_WORDS):
        _prefetch(array, first + place)


@equation
def _read_field(memory: Array, block: int, word: int) -> None:
    for lane in range(0, LANES, _LINE_WORDS):
        _read(memory, (block * memory.shape[1] + word) * LANES + lane)


@equation
def fits_cache(memory: Array) -> bool:
    return memory.size <= _CACHED_WORDS


@equation
def fetch_block(memory: Array, block: int, words: NDArray[np.intp]) -> None:
    """Load these fields, and all that follow the last of them."""
    if not fits_cache(memory):
        for word in words:
            _read_field(memory, block, word)
        for word in range(words[-1] + 1, memory.shape[1]):
            _read_field(memory, block, word)


@equation
def fetch_ahead(memory: Array, block: int, words: NDArray[np.intp], part: int) -> None:
    """Ask for a few of those fields in the block after this one."""
    if not fits_cache(memory):
        for number in range(part * _WORDS_A_PART, (part + 1) * _WORDS_A_PART):
            first = ((block + 1) * memory.shape[1] + words[number]) * LANES
            prefetch(memory, first, LANES)
