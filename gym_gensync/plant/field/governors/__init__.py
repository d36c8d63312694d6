"""The governors by their standard names. Each is one module, and one row of this table."""

from collections.abc import Mapping
from typing import Any

from gym_gensync.plant.field.control import Governor
from gym_gensync.plant.field.governors.degov1 import Degov1
from gym_gensync.plant.field.governors.gast import Gast
from gym_gensync.plant.field.governors.ggov1 import Ggov1
from gym_gensync.plant.field.governors.hygov import Hygov
from gym_gensync.plant.field.governors.ieeeg1 import Ieeeg1
from gym_gensync.plant.field.governors.ieesgo import Ieesgo
from gym_gensync.plant.field.governors.tgov1 import Tgov1
from gym_gensync.plant.field.unit import unit_layout
from gym_gensync.validation import require_members, unknown

GOVERNORS: dict[str, type[Governor]] = {
    own.model: own for own in (Degov1, Gast, Ggov1, Hygov, Ieeeg1, Ieesgo, Tgov1)
}


def register_governor(governor: type[Governor]) -> None:
    """Add a governor of your own, so that a real machine's ``governor`` accepts its name.

    Args:
        governor: A subclass of ``Governor``, whose ``model`` is that name.

    Raises:
        ValueError: If the name is taken, if the governor lacks a member or an equation, or if it
            has more than 64 parameters and states together.
    """
    if not (isinstance(governor, type) and issubclass(governor, Governor)):
        raise ValueError(f"expected a subclass of Governor, got {repr(governor)[:60]}")
    require_members(governor, ("model", "equations", "limits"), "a governor needs")
    name, equations = governor.model.upper(), governor.equations
    needed = ("State", "settle", "rates", "limit")
    require_members(equations, needed, f"the equations of the governor {name} lack")
    if equations.State._fields[:2] != ("turned", "speed"):
        raise ValueError(f"the State of the governor {name} must begin with turned and speed")
    if "R" not in governor.model_fields and governor.droop is Governor.droop:
        raise ValueError(f"the governor {name} needs a parameter R, or a property droop")
    unit_layout(governor)
    if GOVERNORS.setdefault(name, governor).equations is not equations:
        raise ValueError(f"there is already a governor named {name}")


def as_governor(given: Any, current: Governor) -> Governor:
    """From a model's name, or from a mapping of what differs from ``current``."""
    if isinstance(given, Governor):
        register_governor(type(given))  # A worker may have been sent one that it has not met.
        return given
    if not isinstance(given, str | Mapping):
        raise ValueError(
            f"expected a model's name, a mapping or a Governor, got {repr(given)[:60]}"
        )
    fields = {"model": given} if isinstance(given, str) else {str(k): given[k] for k in given}
    if (name := str(fields.pop("model", current.model)).upper()) not in GOVERNORS:
        raise ValueError(unknown("governor", name, GOVERNORS))
    keeps = name == current.model.upper() and not isinstance(given, str)
    return current.replace(**fields) if keeps else GOVERNORS[name](**fields)
