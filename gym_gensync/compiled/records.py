"""Named fields over plain float64 arrays.

A class with annotations declares a record. A batch is an array ``memory[block, field, lane]``:
one field of ``LANES`` neighbouring slots is contiguous, and the distance between fields is a
constant. Compiled code therefore reads ``slot.grid.bus_angle`` one slot at a time, and the
compiler can still prove that slots are independent and vectorise the loop over lanes.
"""

import functools
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from gym_gensync.compiled.jit import equation

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]

LANES = 32
_WORD, _LINE = 8, 64
_CACHED_BYTES = 8_000_000
_SCALARS: dict[object, type] = {float: np.float64, int: np.int64, np.uint64: np.uint64}


class Layout:
    """Where each field of a record class lies, with ``lanes`` records interleaved.

    Fields are ``float``, ``int``, ``np.uint64``, other record classes or, with one lane,
    ``Annotated[Array, shape]``. ``replacing`` gives top-level fields another class.
    """

    def __init__(self, record: type, lanes: int, replacing: Mapping[str, type] = {}) -> None:
        self.lanes = lanes
        self.dtype, self.words = self._lay_out(record, replacing)

    def _lay_out(self, record: type, replacing: Mapping[str, type]) -> tuple[np.dtype[Any], int]:
        hints = _field_types(record) | dict(replacing)
        formats, offsets, words = [], [], 0
        dtype: np.dtype[Any]
        for hint in hints.values():
            if hint in _SCALARS:
                dtype, size = np.dtype(_SCALARS[hint]), 1
            elif typing.get_origin(hint) is Annotated:
                dtype = np.dtype((np.float64, typing.get_args(hint)[1]))
                size = dtype.itemsize // _WORD
            else:
                dtype, size = self._lay_out(hint, {})
            formats.append(dtype)
            offsets.append(words * self.lanes * _WORD)
            words += size
        return np.dtype({"names": list(hints), "formats": formats, "offsets": offsets}), words

    def allocate(self, slots: int) -> Array:
        """Zeroed memory for ``slots`` records, starting on a cache line."""
        shape = (-(-slots // self.lanes), self.words, self.lanes)
        raw = np.zeros(int(np.prod(shape)) + 8)
        skip = -raw.ctypes.data % _LINE // _WORD
        return raw[skip : skip + raw.size - 8].reshape(shape)

    def views(self, memory: Array) -> dict[str, NDArray[Any]]:
        """Each scalar field by its dotted name, as a writable ``(block, lane)`` view."""
        return {
            name: memory[:, offset // (self.lanes * _WORD)].view(dtype)
            for name, offset, dtype in _leaves(self.dtype, "", 0)
        }

    def pack(self, values: Any) -> Array:
        """One record, from nested mappings or objects that have a value for every field."""
        record = np.zeros(1, self.dtype)
        _fill(record, values)
        return record.view(np.float64)


def _field_types(record: type) -> dict[str, Any]:
    if hasattr(record, "model_fields"):  # Validated parameters are their own declaration.
        return {name: field.annotation for name, field in record.model_fields.items()}
    return typing.get_type_hints(record, include_extras=True)


def _leaves(dtype: np.dtype[Any], prefix: str, base: int) -> Iterator[tuple[str, int, Any]]:
    for name, (field, offset, *_) in (dtype.fields or {}).items():
        if field.names:
            yield from _leaves(field, f"{prefix}{name}.", base + offset)
        else:
            yield prefix + name, base + offset, field


def _fill(record: NDArray[Any], values: Any) -> None:
    for name in record.dtype.names or ():
        value = values[name] if isinstance(values, Mapping) else getattr(values, name)
        if record.dtype[name].names:
            _fill(record[name], value)
        else:
            record[name] = value


def slot_reader(layout_of: Callable[[Any], Layout]) -> Any:
    """Make ``slot_at(module, memory, block, lane)``, a compiled reference to one slot."""

    @intrinsic
    def slot_at(_: Any, module: Any, memory: Any, block: Any, lane: Any) -> Any:
        layout = layout_of(module.pymod)
        record = _numba_type(layout)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = context.make_array(memory)(context, builder, args[1]).data
            block_words = context.get_constant(types.intp, layout.words * layout.lanes)
            word = builder.add(builder.mul(args[2], block_words), args[3])
            pointer = builder.gep(data, [word], inbounds=True)
            return builder.bitcast(pointer, context.get_value_type(record))

        return record(module, memory, types.intp, types.intp), generate

    return slot_at


def constants_reader(layout_of: Callable[[Any], Layout]) -> Any:
    """Make ``constants_in(module, packed)``, which copies a packed record to the stack.

    There the compiler knows that no store to a slot can change it.
    """

    @intrinsic
    def constants_in(_: Any, module: Any, packed: Any) -> Any:
        layout = layout_of(module.pymod)
        record = _numba_type(layout)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = context.make_array(packed)(context, builder, args[1]).data
            copy = cgutils.alloca_once(builder, data.type.pointee, size=layout.words)
            words = context.get_constant(types.intp, layout.words)
            cgutils.raw_memcpy(builder, copy, data, words, _WORD, align=_WORD)
            return builder.bitcast(copy, context.get_value_type(record))

        return record(module, packed), generate

    return constants_in


@intrinsic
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
def fetch_block(memory: Array, block: int) -> None:
    """Load a block in address order, if the batch is too large to stay in the cache.

    The processor does not foresee a walk over fields, and would wait for each in turn.
    """
    if memory.size * _WORD > _CACHED_BYTES:
        words = memory.shape[1] * LANES
        for word in range(block * words, (block + 1) * words, _LINE // _WORD):
            _prefetch(memory, word)


@functools.cache
def _numba_type(layout: Layout) -> Any:
    return numba.from_dtype(layout.dtype)
