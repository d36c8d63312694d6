"""Loading the blocks of a batch that is too large to stay in the processor's cache.

The processor does not foresee a walk over fields, and would wait for each in turn. Reading a block
in one sweep first halves the time of a step with 65,536 slots.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, intrinsic_for
from gym_gensync.compiled.records import CACHE_LINE_BYTES, LANES, WORD_BYTES

_LINE_WORDS = CACHE_LINE_BYTES // WORD_BYTES
_CACHED_WORDS = 1_000_000
_MOST_WORDS = 384  # Any more are frames in transit, of which a step touches few.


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
def fetch_block(memory: Array, first_slot: int, words: int) -> None:
    """Load so many words of the block that begins with this slot, if the batch is a large one."""
    if memory.size > _CACHED_WORDS:
        start = first_slot * memory.shape[1]
        for place in range(start, start + min(words, _MOST_WORDS) * LANES, _LINE_WORDS):
            _read(memory, place)
