"""Named fields over plain float64 arrays.

A class with annotations declares a record. A batch is an array ``memory[block, field, lane]``:
one field of ``LANES`` neighbouring slots is contiguous, and the distance between fields is a
constant. Compiled code therefore reads ``slot.grid.bus_angle`` one slot at a time, and the
compiler can still prove that slots are independent and vectorise the loop over lanes.
"""

import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array

LANES = 32
WORD_BYTES, CACHE_LINE_BYTES = 8, 64
_SCALARS: dict[object, type] = {float: np.float64, int: np.int64, np.uint64: np.uint64}


class Layout:
    """Where each field of a record class lies, with ``lanes`` records interleaved.

    Fields are ``float``, ``int``, ``np.uint64``, other record classes or, with one lane,
    ``Annotated[Array, shape]``. ``replacing`` gives top-level fields another class.
    """

    def __init__(self, record: type, lanes: int, replacing: Mapping[str, type] = {}) -> None:
        self.lanes = lanes
        self.dtype, self.words = self._lay_out(record, replacing)
        self._scalars = {
            name: (offset // (lanes * WORD_BYTES), dtype)
            for name, offset, dtype in _leaves(self.dtype, "", 0)
        }

    def _lay_out(self, record: type, replacing: Mapping[str, type]) -> tuple[np.dtype[Any], int]:
        hints = _field_types(record) | dict(replacing)
        formats, offsets, words = [], [], 0
        dtype: np.dtype[Any]
        for hint in hints.values():
            if hint in _SCALARS:
                dtype, size = np.dtype(_SCALARS[hint]), 1
            elif typing.get_origin(hint) is Annotated:
                dtype = np.dtype((np.float64, typing.get_args(hint)[1]))
                size = dtype.itemsize // WORD_BYTES
            else:
                dtype, size = self._lay_out(hint, {})
            formats.append(dtype)
            offsets.append(words * self.lanes * WORD_BYTES)
            words += size
        return np.dtype({"names": list(hints), "formats": formats, "offsets": offsets}), words

    def allocate(self, slots: int, more_words: int = 0) -> Array:
        """Zeroed memory for ``slots`` records and what follows each, starting on a cache line."""
        shape = (-(-slots // self.lanes), self.words + more_words, self.lanes)
        raw = np.zeros(int(np.prod(shape)) + 8)
        skip = -raw.ctypes.data % CACHE_LINE_BYTES // WORD_BYTES
        return raw[skip : skip + raw.size - 8].reshape(shape)

    def word_of(self, name: str) -> int:
        """The place along the memory's field axis of the field with this dotted name."""
        return self._scalars[name][0]

    def views(self, memory: Array, first_word: int = 0) -> dict[str, NDArray[Any]]:
        """Each scalar field by its dotted name, as a writable ``(block, lane)`` view."""
        return {
            name: memory[:, first_word + word].view(dtype)
            for name, (word, dtype) in self._scalars.items()
        }

    def pack(self, values: Any) -> Array:
        """One record, from nested mappings or objects that have a value for every field."""
        record = np.zeros(1, self.dtype)
        _fill(record, values)
        return record.view(np.float64)


class FlatFields(dict[str, NDArray[Any]]):
    """For each field, the flat memory from its first slot on. ``slot_places`` index into it."""

    def __init__(self, memory: Array, views: Mapping[str, NDArray[Any]]) -> None:
        self._memory, self._views = memory, views

    def __missing__(self, name: str) -> NDArray[Any]:
        view = self._views[name]
        start = (view.ctypes.data - self._memory.ctypes.data) // WORD_BYTES
        return self.setdefault(name, self._memory.reshape(-1)[start:].view(view.dtype))


def slot_places(memory: Array, slots: int) -> NDArray[np.intp]:
    blocks, lanes = np.divmod(np.arange(slots), LANES)
    return np.asarray(blocks * memory[0].size + lanes)


class RecordView:
    """A record's fields as attributes, for when the equations run as plain Python."""

    def __init__(self, dtype: np.dtype[Any], memory: Array, offset: int = 0) -> None:
        vars(self).update(_dtype=dtype, _fields=dtype.fields, _memory=memory, _offset=offset)

    def _moved(self, by: int) -> "RecordView":
        return RecordView(self._dtype, self._memory, self._offset + by)

    def _cell(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(f"the record has no field {name!r}")
        dtype, offset = self._fields[name]
        if dtype.names:
            return RecordView(dtype, self._memory, self._offset + offset)
        return np.ndarray((), dtype, self._memory, self._offset + offset)

    def __getattr__(self, name: str) -> Any:
        cell = self._cell(name)
        return cell if isinstance(cell, RecordView) else cell[()]

    def __setattr__(self, name: str, value: Any) -> None:
        self._cell(name)[()] = value

    def __repr__(self) -> str:
        return f"({', '.join(f'{name}={getattr(self, name)}' for name in self._fields)})"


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
