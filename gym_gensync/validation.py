"""Frozen, validated data whose errors are one line that names the cause."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, got {value}")
    return value


Number = Annotated[float, BeforeValidator(_no_truth_value), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the ``known`` ones."""
    choices = sorted(known)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    close = [choice for choice in choices if choice.lower() == str(name).lower()] or close
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}: {hint}"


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
        for name in fields:
            if name not in type(self).model_fields:
                raise UnknownArgument(unknown("argument", name, type(self).model_fields))
        try:
            super().__init__(**fields)
        except pydantic.ValidationError as error:
            raise ValueError(_one_line(error)) from None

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
