"""How compiled code reaches the records that ``records`` lays out: LLVM intrinsics."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, types

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import intrinsic_for
from gym_gensync.compiled.records import LANES, WORD_BYTES, Layout, RecordView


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


@functools.cache
def _numba_type(layout: Layout) -> Any:
    return numba.from_dtype(layout.dtype)
