"""Frozen, validated data whose errors are one line that names the cause."""

import contextlib
import difflib
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic.fields import FieldInfo

from gym_gensync.units import Plausible, engineers_unit, in_base_unit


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
        kind = UnknownArgument if isinstance(error, UnknownArgument) else ValueError
        raise kind(f"{field}: {error}") from error.__cause__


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


def check_format_version(version: object, known: int) -> None:
    if type(version) is not int:
        raise ValueError(f"format_version must be a whole number, got {version!r}")
    if version != known:
        raise ValueError(f"format_version {version!r} needs a newer gym-gensync")


class UnknownArgument(ValueError, TypeError):
    """Like all bad input it is a ``ValueError``, and as elsewhere in Python a ``TypeError``."""


def unknown_field(kind: str, name: str, known: Iterable[str]) -> str:
    """As ``unknown``, where a near miss may be of a field's name in engineers' units."""
    others = [unit.name_for(own) for own in known if (unit := engineers_unit(own))]
    hinted = unknown(kind, name, [*known, *others])
    return hinted if hinted.endswith("?") else unknown(kind, name, known)


@contextlib.contextmanager
def in_base_units(
    given: Mapping[str, Any], known: Mapping[str, FieldInfo], warns: bool = True
) -> Iterator[dict[str, Any]]:
    """The fields under their own names. An error about one that was converted says from what."""
    fields, given_as = {}, dict[str, str]()
    for name, value in given.items():
        base, unit = in_base_unit(name, known)
        if base in fields:
            raise ValueError(f"{given_as[base]} and {name} are the same field: give one of them")
        with named(name):
            fields[base], given_as[base] = unit.to_base(value) if unit else value, name
        for mark in known[base].metadata if warns and base in known else ():
            if isinstance(mark, Plausible) and (doubt := mark.doubt(name, base, value)):
                warnings.warn(doubt, stacklevel=4)
    try:
        yield fields
    except ValueError as error:
        for base, name in given_as.items():
            if base != name and base in str(error):
                raise ValueError(f"{error} (from {name}={repr(given[name])[:60]})") from None
        raise


class Frozen(pydantic.BaseModel):
    """Immutable data. A bad or unknown field raises a ``ValueError`` of one line.

    A field in rad, rad/s or pu can also be given in degrees, hertz or percent, with ``_deg``,
    ``_hz`` or ``_pct`` as the ending of its name.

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
        # A copy names every field, and has drawn its warnings already.
        with in_base_units(fields, known, warns=len(fields) < len(type(self).model_fields)) as own:
            for name in (name for name in own if name not in known):
                raise UnknownArgument(unknown_field("argument", name, known))
            try:
                super().__init__(**own)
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
        with in_base_units(changes, self.known_fields()) as own:
            return type(self)(**(dict(self) | own))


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
