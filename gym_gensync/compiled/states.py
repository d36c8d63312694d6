"""Arithmetic on states: named tuples of floats, which may nest.

Each operation is written as the machine code that it compiles to, beside its meaning in Python.
"""

import typing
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
        if isinstance(value, tuple):
            _store_fields(getattr(record, name), value)
        else:
            setattr(record, name, value)


def _load_fields(record: Any, kind: Any) -> Any:
    parts = ((getattr(record, name), hint) for name, hint in typing.get_type_hints(kind).items())
    return kind._make(part if hint is float else _load_fields(part, hint) for part, hint in parts)


def _type_of(kind: Any) -> Any:
    if kind is float:
        return types.float64
    return types.BaseTuple.from_types([*map(_type_of, typing.get_type_hints(kind).values())], kind)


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


def _leaves(context: Any, builder: Any, record: Any, pointer: Any, state: Any) -> Any:
    """For each number of a state, the indices that lead to it, and its address in the record."""
    start = builder.bitcast(pointer, context.get_value_type(types.voidptr))
    for index, (name, member) in enumerate(zip(state.fields, state, strict=True)):
        field = builder.gep(start, [context.get_constant(types.intp, record.offset(name))])
        if isinstance(member, types.BaseTuple):
            for path, leaf in _leaves(context, builder, record.typeof(name), field, member):
                yield [index, *path], leaf
        else:
            yield [index], builder.bitcast(field, context.get_value_type(types.CPointer(member)))


@intrinsic_for(_load_fields)
def load(_: Any, record: Any, state_class: Any) -> Any:
    """The fields of a record that a state class names, as such a state."""
    state = _type_of(state_class.instance_class)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = context.get_constant_undef(state)
        for path, field in _leaves(context, builder, record, args[0], state):
            result = builder.insert_value(result, builder.load(field), path)
        return result

    return state(record, state_class), generate


@intrinsic_for(_store_fields)
def store(_: Any, record: Any, state: Any) -> Any:
    """Write a state to the record's fields of the same names."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for path, field in _leaves(context, builder, record, args[0], state):
            builder.store(builder.extract_value(args[1], path), field)
        return context.get_dummy_value()

    return types.none(record, state), generate
