"""Arithmetic on states: named tuples of floats, which may nest.

Each operation is written as the machine code that it compiles to, beside its meaning in Python.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types

from gym_gensync.compiled.jit import intrinsic_for


def _map_numbers(operation: Callable[..., float], *states: Any) -> Any:
    if not isinstance(states[0], tuple):
        return operation(*states)
    return type(states[0])(
        *(_map_numbers(operation, *parts) for parts in zip(*states, strict=True))
    )


def _store_fields(record: Any, state: Any) -> None:
    for name, value in state._asdict().items():
        setattr(record, name, value)


def _map_leaves(builder: Any, kind: Any, operation: Callable[..., Any], *values: Any) -> Any:
    if not isinstance(kind, types.BaseTuple):
        return operation(*values)
    result = values[0]
    for index, member in enumerate(kind):
        parts = [builder.extract_value(value, index) for value in values]
        result = builder.insert_value(
            result, _map_leaves(builder, member, operation, *parts), index
        )
    return result


@intrinsic_for(lambda x, factor, dx: _map_numbers(lambda a, b: a + factor * b, x, dx))
def add_scaled(_: Any, state: Any, factor: Any, change: Any) -> Any:
    """``state + factor * change``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def operation(left: Any, right: Any) -> Any:
            return builder.fadd(left, builder.fmul(args[1], right))

        return _map_leaves(builder, state, operation, args[0], args[2])

    return state(state, types.float64, state), generate


@intrinsic_for(lambda factor, state: _map_numbers(lambda value: factor * value, state))
def scaled(_: Any, factor: Any, state: Any) -> Any:
    """``factor * state``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _map_leaves(builder, state, lambda value: builder.fmul(args[0], value), args[1])

    return state(types.float64, state), generate


@intrinsic_for(lambda matrix, state: state._make(matrix @ np.array(state)))
def transformed(_: Any, matrix: Any, state: Any) -> Any:
    """``matrix @ state``, for a flat state and a C-ordered square matrix."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(matrix)(context, builder, args[0]).data
        size, result = len(state), args[1]
        for row in range(size):
            total = context.get_constant(types.float64, 0.0)
            for column in range(size):
                place = context.get_constant(types.intp, row * size + column)
                entry = builder.load(builder.gep(data, [place]))
                term = builder.fmul(entry, builder.extract_value(args[1], column))
                total = builder.fadd(total, term)
            result = builder.insert_value(result, total, row)
        return result

    return state(matrix, state), generate


def _field_pointer(context: Any, builder: Any, record: Any, pointer: Any, name: str) -> Any:
    start = builder.bitcast(pointer, context.get_value_type(types.voidptr))
    field = builder.gep(start, [context.get_constant(types.intp, record.offset(name))])
    return builder.bitcast(field, context.get_value_type(types.CPointer(types.float64)))


@intrinsic_for(lambda record, kind: kind._make(getattr(record, name) for name in kind._fields))
def load(_: Any, record: Any, state_class: Any) -> Any:
    """The fields of a record that a flat state class names, as such a state."""
    names = state_class.instance_class._fields
    state = types.NamedUniTuple(types.float64, len(names), state_class.instance_class)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fields = [_field_pointer(context, builder, record, args[0], name) for name in names]
        return context.make_tuple(builder, state, [builder.load(field) for field in fields])

    return state(record, state_class), generate


@intrinsic_for(_store_fields)
def store(_: Any, record: Any, state: Any) -> Any:
    """Write a flat state to the record's fields of the same names."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for index, name in enumerate(state.fields):
            field = _field_pointer(context, builder, record, args[0], name)
            builder.store(builder.extract_value(args[1], index), field)
        return context.get_dummy_value()

    return types.none(record, state), generate
