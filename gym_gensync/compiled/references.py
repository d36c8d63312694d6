"""How compiled code reaches the records that ``records`` lays out: LLVM intrinsics."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, intrinsic_for
from gym_gensync.compiled.records import CACHE_LINE_BYTES, LANES, WORD_BYTES, Layout, RecordView

_CACHED_BYTES = 8_000_000


def slot_reader(layout_of: Callable[[Any], Layout]) -> Any:
    """Make ``slot_at(module, memory, block, lane)``, a compiled reference to one slot."""

    def in_python(module: Any, memory: Array, block: int, lane: int) -> RecordView:
        return RecordView(layout_of(module).dtype, memory[block], lane * WORD_BYTES)

    @intrinsic_for(in_python)
    def slot_at(_: Any, module: Any, memory: Any, block: Any, lane: Any) -> Any:
        record = _numba_type(layout_of(module.pymod))

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            array = context.make_array(memory)(context, builder, args[1])
            lanes = context.get_constant(types.intp, LANES)
            block_words = builder.mul(builder.extract_value(array.shape, 1), lanes)
            word = builder.add(builder.mul(args[2], block_words), args[3])
            pointer = builder.gep(array.data, [word], inbounds=True)
            return builder.bitcast(pointer, context.get_value_type(record))

        return record(module, memory, types.intp, types.intp), generate

    return slot_at


def part_reader(layout_of: Callable[[Any], Layout]) -> Any:
    """Make ``part_of(module, slot, word)``, a reference to a record so many words into a slot.

    A slot can thus be followed by parts whose number is only known when the kernel runs.
    """

    def in_python(module: Any, slot: RecordView, word: int) -> RecordView:
        offset = slot._offset + int(word) * LANES * WORD_BYTES
        return RecordView(layout_of(module).dtype, slot._memory, offset)

    @intrinsic_for(in_python)
    def part_of(_: Any, module: Any, slot: Any, word: Any) -> Any:
        record = _numba_type(layout_of(module.pymod))

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = _moved(builder, args[1], args[2], LANES * WORD_BYTES)
            return builder.bitcast(pointer, context.get_value_type(record))

        return record(module, slot, types.intp), generate

    return part_of


def _moved(builder: Any, pointer: Any, count: Any, stride: int) -> Any:
    offset = builder.mul(count, count.type(stride))
    return builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [offset], inbounds=True)


@intrinsic_for(lambda record, lanes: record._moved(lanes * WORD_BYTES))
def beside(_: Any, record: Any, lanes: Any) -> Any:
    """The same record of the slot that lies so many lanes further on in the block."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(_moved(builder, args[0], args[1], WORD_BYTES), args[0].type)

    return record(record, types.intp), generate


def _set_word(record: RecordView, word: int, value: float) -> None:
    record._memory.reshape(-1)[record._offset // WORD_BYTES + word * LANES] = value


@intrinsic_for(_set_word)
def set_word(_: Any, record: Any, word: Any, value: Any) -> Any:
    """Write a float to the field of a slot's record that has this place in its layout."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        field = _moved(builder, args[0], args[1], LANES * WORD_BYTES)
        builder.store(args[2], builder.bitcast(field, args[2].type.as_pointer()))

    return types.void(record, types.intp, types.float64), generate


def constants_reader(layout_of: Callable[[Any], Layout]) -> Any:
    """Make ``constants_in(module, packed)``, which copies a packed record to the stack.

    There the compiler knows that no store to a slot can change it.
    """

    @intrinsic_for(lambda module, packed: RecordView(layout_of(module).dtype, packed))
    def constants_in(_: Any, module: Any, packed: Any) -> Any:
        layout = layout_of(module.pymod)
        record = _numba_type(layout)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = context.make_array(packed)(context, builder, args[1]).data
            copy = cgutils.alloca_once(builder, data.type.pointee, size=layout.words)
            words = context.get_constant(types.intp, layout.words)
            cgutils.raw_memcpy(builder, copy, data, words, WORD_BYTES, align=WORD_BYTES)
            return builder.bitcast(copy, context.get_value_type(record))

        return record(module, packed), generate

    return constants_in


@intrinsic_for(lambda memory, word: None)
def _prefetch(_: Any, memory: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(memory)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        reading, second_level, of_data = map(cgutils.int32_t, (0, 2, 1))
        builder.call(function, [address, reading, second_level, of_data])

    return types.void(memory, types.intp), generate


@equation
def fetch_block(memory: Array, block: int, first_word: int) -> None:
    """Load a block from this field on, if the batch is too large to stay in the cache.

    The processor does not foresee a walk over fields, and would wait for each in turn.
    """
    if memory.size * WORD_BYTES > _CACHED_BYTES:
        words = memory.shape[1] * LANES
        first = block * words + first_word * LANES
        for word in range(first, (block + 1) * words, CACHE_LINE_BYTES // WORD_BYTES):
            _prefetch(memory, word)


@functools.cache
def _numba_type(layout: Layout) -> Any:
    return numba.from_dtype(layout.dtype)
