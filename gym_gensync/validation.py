"""Frozen, validated data whose errors are one line that names the cause."""

import contextlib
import difflib
import numbers
import os
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic.fields import FieldInfo


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, got {value}")
    return value


Number = Annotated[float, BeforeValidator(_no_truth_value), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


def _pair(value: Any) -> Any:
    return (value, value) if isinstance(value, numbers.Real) else value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"a range is (low, high), got {pair}")
    return pair


_PAIR, _ORDERED = BeforeValidator(_pair), AfterValidator(_ordered)
_Hertz = Annotated[Number, Field(ge=0.001, le=100)]
Length = Annotated[Number, Field(ge=0.01)]
# A (low, high) range to draw from uniformly. One number fixes the value.
Range = Annotated[tuple[Number, Number], _PAIR, _ORDERED]
Sizes = Annotated[tuple[NonNegative, NonNegative], _PAIR, _ORDERED]
Lengths = Annotated[tuple[Length, Length], _PAIR, _ORDERED]
Frequencies = Annotated[tuple[_Hertz, _Hertz], _PAIR, _ORDERED]


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the ``known`` ones."""
    choices = sorted(known)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    close = [choice for choice in choices if choice.lower() == str(name).lower()] or close
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}: {hint}"


@contextlib.contextmanager
def named(field: str) -> Iterator[None]:
    """Put a field's name before the message of any ``ValueError``."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{field}: {error}") from error.__cause__


def require_members(owner: object, names: Iterable[str], complaint: str) -> None:
    if missing := [name for name in names if not hasattr(owner, name)]:
        raise ValueError(f"{complaint} {', '.join(missing)}")


def as_list(given: Any) -> list[Any]:
    """An argument that may be one value or several. A text or a path is one."""
    one = isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
    return [given] if one else list(given)


def check_range(name: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}")


class UnknownArgument(ValueError, TypeError):
    """Like all bad input it is a ``ValueError``, and as elsewhere in Python a ``TypeError``."""


class Frozen(pydantic.BaseModel):
    """Immutable data. A bad or unknown field raises a ``ValueError`` of one line.

    The docstring under a field is also its ``description`` in ``model_fields``.

    Args:
        **fields: A value for any of the class's fields, by name.
    """

    model_config = pydantic.ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    def __init__(self, /, **fields: Any) -> None:
        known = self.known_fields()
        for name in (name for name in fields if name not in known):
            raise UnknownArgument(unknown("argument", name, known))
        try:
            super().__init__(**fields)
        except pydantic.ValidationError as error:
            raise ValueError(_one_line(error)) from None

    @classmethod
    def known_fields(cls) -> dict[str, FieldInfo]:
        """Return the declaration of each keyword that the class takes, by name."""
        return cls.model_fields

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state)
        # What an earlier version pickled lacks the fields that have been added since.
        for name, field in type(self).model_fields.items():
            vars(self).setdefault(name, field.default)

    def replace(self, /, **changes: Any) -> Any:
        """Return a validated copy with some fields changed.

        Args:
            **changes: The new value of each field to change, by name.
        """
        return type(self)(**(dict(self) | changes))


def _one_line(error: pydantic.ValidationError) -> str:
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"])
    if first["type"] == "value_error":
        cause = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        cause = "a value is required"
    else:
        cause = f"{first['msg'][0].lower()}{first['msg'][1:]}, got {repr(first['input'])[:60]}"
    return f"{place}: {cause}" if place else cause
