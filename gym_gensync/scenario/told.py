"""What controllers and the shield are told in place of the truth."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from gym_gensync.validation import unknown

PRESENTATION = ("info", "actions", "observe")
"""The fields that choose the form of an env's inputs and outputs, and leave its episodes alone."""
_ALWAYS_TRUE = ("plant", "pmus", "recording", "shield", "told", *PRESENTATION)


class Told(Mapping[str, Any]):
    """Fields of a scenario, each with another value. Like a scenario, it cannot be changed."""

    def __init__(self, fields: Mapping[str, Any] = {}) -> None:
        self._fields = dict(fields)

    def __getitem__(self, name: str) -> Any:
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __hash__(self) -> int:
        return hash(frozenset(self._fields.items()))

    def __repr__(self) -> str:
        return repr(self._fields)


def as_told(given: Mapping[str, Any], fields: Collection[str]) -> Told:
    """``given``, once its names are known to be among a scenario's ``fields``."""
    for name, value in given.items():
        if name in _ALWAYS_TRUE:
            raise ValueError(f"controllers are always told the true {name}")
        if name not in fields:
            raise ValueError(unknown("field", name, set(fields) - set(_ALWAYS_TRUE)))
        if value is None:
            raise ValueError(f"{name} needs a value")
    return Told(given)
