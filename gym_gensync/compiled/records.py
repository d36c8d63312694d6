"""Named fields over plain float64 arrays.

A class with annotations declares a record. A batch is an array ``memory[block, field, lane]``:
one field of ``LANES`` neighbouring slots is contiguous, and the distance between fields is a
constant. Compiled code therefore reads ``slot.grid.bus_angle`` one slot at a time, and the
compiler can still prove that slots are independent and vectorise the loop over lanes.
"""

import math
import mmap
import os
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array

LANES = 32
WORD_BYTES, CACHE_LINE_BYTES = 8, 64
_SCALARS: dict[object, type] = {float: float, int: np.int64, bool: np.int64, np.uint64: np.uint64}


class Layout:
    """Where each field of a record lies, with ``lanes`` records interleaved.

    A record is a class with annotations, or a mapping from names to types. Fields are ``float``,
    ``int``, ``np.uint64``, other records or ``Annotated[Array, shape]``. With several lanes, the
    last only sets so many words aside. ``replacing`` adds fields, or gives some another type.
    """

    def __init__(self, record: Any, lanes: int, replacing: Mapping[str, Any] = {}) -> None:
        self.lanes = lanes
        self.hints = _field_types(record) | dict(replacing)
        self.dtype, self.words = self._lay_out(self.hints)
        self.fields = {
            name: (offset // (lanes * WORD_BYTES), dtype)
            for name, offset, dtype in _leaves(self.dtype, "", 0)
        }
        """For each field's dotted name, its place along the memory's field axis and its type."""

    def _lay_out(self, hints: dict[str, Any]) -> tuple[np.dtype[Any], int]:
        formats, offsets, words = [], [], 0
        dtype: np.dtype[Any]
        for hint in hints.values():
            if typing.get_origin(hint) is Annotated:
                shape = typing.get_args(hint)[1]
                dtype, size = np.dtype((float, shape if self.lanes == 1 else ())), math.prod(shape)
            elif isinstance(hint, type) and hint in _SCALARS:
                dtype, size = np.dtype(_SCALARS[hint]), 1
            else:
                dtype, size = self._lay_out(_field_types(hint))
            formats.append(dtype)
            offsets.append(words * self.lanes * WORD_BYTES)
            words += size
        return np.dtype({"names": list(hints), "formats": formats, "offsets": offsets}), words

    def allocate(self, slots: int) -> Array:
        """Zeroed memory for ``slots`` records, starting on a cache line."""
        shape = (-(-slots // self.lanes), self.words, self.lanes)
        needed = WORD_BYTES * math.prod(shape)
        try:
            # The system may promise more than it has, and then kill the process that uses it.
            if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE:
                raise MemoryError
            raw = np.zeros(math.prod(shape) + 8)
        except MemoryError:
            raise ValueError(
                f"{slots:,} envs would need {needed / 1e9:,.1f} GB, which this machine cannot "
                "give: take fewer envs, fewer PMUs or less latency"
            ) from None
        skip = -raw.ctypes.data % CACHE_LINE_BYTES // WORD_BYTES
        return raw[skip : skip + raw.size - 8].reshape(shape)

    def word_of(self, name: str) -> int:
        return self.fields[name][0]

    def views(self, memory: Array) -> dict[str, NDArray[Any]]:
        """Each field by its dotted name, as a writable ``(block, lane)`` view."""
        return {name: memory[:, word].view(dtype) for name, (word, dtype) in self.fields.items()}

    def pack(self, values: Any, source: Any = None) -> Array:
        """One record, from nested mappings, pairs or objects. None leaves a field at 0.

        A field that a mapping leaves out is the attribute of that name of ``source``.
        """
        record = np.zeros(1, self.dtype)
        _fill(record, values, source)
        return record.view(np.float64)


class Room(Layout):
    """A record, and after it the words that parts set aside once they know the scenario.

    One compiled kernel thus serves any number of PMUs, and any latency.
    """

    def __init__(self, layout: Layout) -> None:
        vars(self).update(vars(layout), fields=dict(layout.fields))

    def reserve(self, words: int) -> int:
        """Set so many words aside, and return the place of the first."""
        self.words += words
        return self.words - words

    def place(self, layout: Layout, names: Iterable[str]) -> int:
        """Set aside one such record for each name, and return the place of the first."""
        start = self.words
        for name in names:
            first = self.reserve(layout.words)
            self.fields |= {f"{name}.{k}": (first + at, t) for k, (at, t) in layout.fields.items()}
        return start


class RecordView:
    """A record's fields as attributes, for when the equations run as plain Python."""

    def __init__(self, dtype: np.dtype[Any], memory: Array, offset: int = 0) -> None:
        vars(self).update(_dtype=dtype, _fields=dtype.fields, _memory=memory, _offset=offset)

    def _cell(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(f"the record has no field {name!r}")
        dtype, offset = self._fields[name]
        if dtype.names is not None:
            return RecordView(dtype, self._memory, self._offset + offset)
        return np.ndarray((), dtype, self._memory, self._offset + offset)

    def __getattr__(self, name: str) -> Any:
        cell = self._cell(name)
        return cell if isinstance(cell, RecordView) else cell[()]

    def __setattr__(self, name: str, value: Any) -> None:
        self._cell(name)[()] = value

    def __repr__(self) -> str:
        return f"({', '.join(f'{name}={getattr(self, name)}' for name in self._fields)})"


def _field_types(record: Any) -> dict[str, Any]:
    if isinstance(record, Mapping):
        return dict(record)
    if hasattr(record, "model_fields"):  # Validated parameters are their own declaration.
        return {name: field.annotation for name, field in record.model_fields.items()}
    return typing.get_type_hints(record, include_extras=True)


def _leaves(dtype: np.dtype[Any], prefix: str, base: int) -> Iterator[tuple[str, int, Any]]:
    for name, (field, offset, *_) in (dtype.fields or {}).items():
        if field.names is not None:
            yield from _leaves(field, f"{prefix}{name}.", base + offset)
        else:
            yield prefix + name, base + offset, field


def _fill(record: NDArray[Any], values: Any, source: Any) -> None:
    for place, name in enumerate(record.dtype.names or ()):
        if isinstance(values, Mapping):
            value = values[name] if name in values else getattr(source, name)
        else:
            value = values[place] if type(values) is tuple else getattr(values, name)
        if value is not None and record.dtype[name].names is not None:
            _fill(record[name], value, source)
        elif value is not None:
            record[name] = value
