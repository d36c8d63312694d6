"""How compiled code reaches the records that ``records`` lays out: LLVM intrinsics.

Each stands beside its meaning in plain Python, which runs under ``NUMBA_DISABLE_JIT=1``.
"""

import functools
import hashlib
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import intrinsic_for
from gym_gensync.compiled.records import LANES, WORD_BYTES, Layout, RecordView

_FIELD_BYTES = LANES * WORD_BYTES


class _Record(types.Record):
    dtype = np.dtype((np.void, WORD_BYTES))  # NumPy has no type whose fields lie past its end.

    def __repr__(self) -> str:
        """Numba prints types all the time, and would spell out every field."""
        return self.digest

    @functools.cached_property
    def digest(self) -> str:
        return f"Record{hashlib.sha256(self.name.encode()).hexdigest()[:16]}"

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """Numba would number records as it meets them, and cached code for two could then clash."""
        return self.digest, ()


register_model(_Record)(models.RecordModel)


@functools.cache
def record_type(dtype: np.dtype[Any]) -> Any:
    """Its size is one word, the distance between neighbouring slots, so a block is an array."""
    if dtype.fields is None:
        return numba.from_dtype(dtype)
    fields = [
        (k, {"type": record_type(own[0]), "offset": own[1]}) for k, own in dtype.fields.items()
    ]
    return _Record(fields, WORD_BYTES, aligned=False)


def _moved(builder: Any, pointer: Any, count: Any, stride: int, kind: Any = None) -> Any:
    offset = builder.mul(count, count.type(stride))
    moved = builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [offset], inbounds=True)
    return builder.bitcast(moved, kind.as_pointer() if kind else pointer.type)


def _array(context: Any, builder: Any, kind: Any, data: Any, length: Any, stride: int) -> Any:
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.bitcast(data, array.data.type),
        shape=[length],
        strides=[length.type(stride)],
        itemsize=length.type(WORD_BYTES),
        meminfo=None,
    )
    return array._getvalue()


def block_reader(layout: Layout) -> Any:
    """Make ``block_at(memory, first, count)``: so many slots of one block, from that slot on."""

    def in_python(memory: Array, first: int, count: int) -> list[RecordView]:
        block, lane = divmod(first, LANES)
        offsets = range(lane * WORD_BYTES, (lane + count) * WORD_BYTES, WORD_BYTES)
        return [RecordView(layout.dtype, memory[block], offset) for offset in offsets]

    @intrinsic_for(in_python)
    def block_at(_: Any, memory: Any, first: Any, count: Any) -> Any:
        block = types.Array(record_type(layout.dtype), 1, "C")

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            array, lanes = (
                context.make_array(memory)(context, builder, args[0]),
                args[1].type(LANES),
            )
            words = builder.mul(builder.udiv(args[1], lanes), builder.extract_value(array.shape, 1))
            start = builder.add(builder.mul(words, lanes), builder.urem(args[1], lanes))
            data = _moved(builder, array.data, start, WORD_BYTES)
            return _array(context, builder, block, data, args[2], WORD_BYTES)

        return block(memory, types.intp, types.intp), generate

    return block_at


def packed_reader(layout: Layout) -> Any:
    """Make ``record_in(packed)``, which copies what ``Layout.pack`` made to the stack.

    There the compiler knows that no store to a slot can change it.
    """

    @intrinsic_for(lambda packed: RecordView(layout.dtype, packed))
    def record_in(_: Any, packed: Any) -> Any:
        record = record_type(layout.dtype)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = context.make_array(packed)(context, builder, args[0]).data
            copy = cgutils.alloca_once(builder, data.type.pointee, size=layout.words)
            words = context.get_constant(types.intp, layout.words)
            cgutils.raw_memcpy(builder, copy, data, words, WORD_BYTES, align=WORD_BYTES)
            return builder.bitcast(copy, context.get_value_type(record))

        return record(packed), generate

    return record_in


def _mover(stride: int) -> Any:
    @intrinsic_for(lambda at, count: RecordView(at._dtype, at._memory, at._offset + count * stride))
    def moved(_: Any, record: Any, count: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _moved(builder, args[0], args[1], stride)

        return record(record, types.intp), generate

    return moved


beside = _mover(WORD_BYTES)
"""``beside(record, lanes)`` is the same record of the slot so many lanes on in the block."""
further = _mover(_FIELD_BYTES)
"""``further(record, words)`` is a record of the same kind so many words further on in its slot."""


def _words(record: RecordView, first: int) -> Array:
    return record._memory.reshape(-1)[record._offset // WORD_BYTES + int(first) * LANES :: LANES]


@intrinsic_for(lambda record, first, count: _words(record, first)[:count])
def words_in(_: Any, record: Any, first: Any, count: Any) -> Any:
    """So many words of a slot's record, from that place on, as an array of floats."""
    words = types.Array(types.float64, 1, "A")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = _moved(builder, args[0], args[1], _FIELD_BYTES)
        return _array(context, builder, words, data, args[2], _FIELD_BYTES)

    return words(record, types.intp, types.intp), generate


@intrinsic_for(lambda record, word: _words(record, word)[0])
def get_word(_: Any, record: Any, word: Any) -> Any:
    """The float at this place in a slot's record.

    A loop with this in it is not vectorised. Its stores would be scattered, which is slower.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _moved(builder, args[0], args[1], _FIELD_BYTES, ir.DoubleType())
        return builder.load_atomic(address, "unordered", WORD_BYTES)

    return types.float64(record, types.intp), generate


@intrinsic_for(lambda record, word, value: _words(record, word).view(type(value)).put(0, value))
def set_word(_: Any, record: Any, word: Any, value: Any) -> Any:
    """Write a float or a random stream to this place in a slot's record."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _moved(builder, args[0], args[1], _FIELD_BYTES, args[2].type))

    return types.void(record, types.intp, value), generate


_in_python: list[tuple[Any, Layout]] = []


def address_of(function: Any, layout: Layout) -> int:
    """Compile an entry point that takes a record and two whole numbers, for ``call_at``."""
    if numba.config.DISABLE_JIT:
        _in_python.append((function, layout))
        return len(_in_python) - 1
    arguments = (record_type(layout.dtype), types.intp, types.intp)
    function.compile(arguments)
    compiled = function.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_in_python(address: int, record: RecordView, *numbers: int) -> None:
    function, layout = _in_python[address]
    function(RecordView(layout.dtype, record._memory, record._offset), *numbers)


@intrinsic_for(_call_in_python)
def call_at(_: Any, address: Any, record: Any, one: Any, other: Any) -> Any:
    """Call code that was compiled apart from the caller. It sees the record in its own layout."""
    taken = (record, types.intp, types.intp)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = context.call_conv.get_function_type(types.none, taken)
        function = builder.inttoptr(args[0], kind.as_pointer())
        context.call_conv.call_function(builder, function, types.none, taken, args[1:])

    return types.void(types.intp, *taken), generate
