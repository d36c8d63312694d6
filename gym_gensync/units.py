"""Degrees, hertz and percent beside the rad, rad/s and pu in which everything is computed.

A name ends in its unit, so another ending is the same quantity in another unit: ``phase_limit_deg``
is ``phase_limit_rad``. That one rule serves a scenario's fields and an FMU's signals.
"""

import math
import numbers
from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np


class Unit(NamedTuple):
    word: str
    symbol: str
    ending: str
    base_ending: str
    times: float = 1.0
    over: float = 1.0
    """One of this unit is ``times / over`` of the base. Kept apart, they make 7% exactly 0.07."""
    fewer_digits: int = 0
    """How many decimals less than the base it needs, to be about as fine."""

    def to_base(self, value: Any) -> Any:
        """A number, or each of several. Anything else is left for its field to refuse."""
        if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
            return [self.to_base(each) for each in value]
        if isinstance(value, str):
            value = float(value)
        is_number = isinstance(value, numbers.Real | np.ndarray) and not isinstance(value, bool)
        return value * self.times / self.over if is_number else value

    def of(self, base_value: Any) -> Any:
        return base_value * self.over / self.times

    def text(self, base_value: Any, digits: int = 3, sign: str = "") -> str:
        """The number alone, as fine as so many ``digits`` would show it in the base unit."""
        return f"{self.of(base_value):{sign}.{max(digits - self.fewer_digits, 0)}f}"

    def written(self, base_value: Any, digits: int = 3, sign: str = "") -> str:
        return f"{self.text(base_value, digits, sign)} {self.symbol}"

    def name_for(self, base_name: str) -> str:
        return base_name.removesuffix(self.base_ending) + self.ending


RAD = Unit("radians", "rad", "_rad", "_rad")
RAD_S = Unit("radians a second", "rad/s", "_rad_s", "_rad_s")
PU = Unit("per unit", "pu", "_pu", "_pu")
DEG = Unit("degrees", "deg", "_deg", "_rad", math.pi / 180, fewer_digits=2)
HZ = Unit("hertz", "Hz", "_hz", "_rad_s", math.tau)
PCT = Unit("percent", "%", "_pct", "_pu", over=100, fewer_digits=2)
OTHER_UNITS = (
    DEG,
    HZ,
    PCT,
    Unit("degrees a second", "deg/s", "_deg_s", "_rad_s", DEG.times),
    Unit("hertz a second", "Hz/s", "_hz_s", "_rad_s2", HZ.times),
    Unit("percent a second", "%/s", "_pct_s", "_pu_s", over=PCT.over),
)


def in_base_unit(name: str, known: Container[str]) -> tuple[str, Unit | None]:
    """The known name that this one stands for, and its unit if that is not the known name's own."""
    for unit in OTHER_UNITS if name not in known else ():
        base = name.removesuffix(unit.ending) + unit.base_ending
        if name.endswith(unit.ending) and base in known:
            return base, unit
    return name, None


def engineers_unit(base_name: str) -> Unit | None:
    return next((unit for unit in OTHER_UNITS if base_name.endswith(unit.base_ending)), None)


class Plausible(NamedTuple):
    """In a field's ``Annotated`` type, the sizes that anyone is likely to mean, in its own unit."""

    least: float
    most: float

    def doubt(self, name: str, base_name: str, value: Any) -> str | None:
        """A warning, if the value is absurd in its name's unit and plausible in the other."""
        each = value if isinstance(value, list | tuple) else [value]
        size = max((abs(float(own)) for own in each if isinstance(own, numbers.Real)), default=0)
        if not (size and (other := engineers_unit(base_name))):
            return None
        sizes = {base_name: size, other.name_for(base_name): other.to_base(size)}
        fitting = [own for own in sizes if self.least <= sizes[own] <= self.most]
        is_of_pi = name == base_name and round(size / math.pi, 3) * math.pi == size
        if name not in sizes or name in fitting or not fitting or is_of_pi:
            return None
        meant = next(own for own in (*SI, other) if fitting[0].endswith(own.ending))
        return (
            f"{name}={value} seems to be in the wrong unit: if it is in {meant.word}, write "
            f"{fitting[0]}={value}"
        )


WITHIN_A_TURN = Plausible(0.0, math.tau)


class Units(NamedTuple):
    """Those in which results are printed and drawn."""

    angle: Unit
    speed: Unit
    voltage: Unit

    def shown(self, name: str, value: Any) -> tuple[str, Any]:
        """A scenario's field as it can be typed in these units. Of pu, only voltages change."""
        unit = engineers_unit(name)
        if unit is None or unit not in self or (unit == self.voltage and "voltage" not in name):
            return name, value
        if isinstance(value, list | tuple):
            return unit.name_for(name), type(value)(map(unit.of, value))
        return unit.name_for(name), value and unit.of(value)

    def converted(self, fields: dict[str, Any]) -> dict[str, Any]:
        """The same for each of a scenario's fields as plain data, and for their parts."""
        return dict(
            (name, self.converted(value)) if isinstance(value, dict) else self.shown(name, value)
            for name, value in fields.items()
        )


SI, ENGINEERING = Units(RAD, RAD_S, PU), Units(DEG, HZ, PCT)


def units_named(name: object) -> Units:
    if name not in ("si", "engineering"):
        raise ValueError(f"units must be 'si' or 'engineering', got {repr(name)[:60]}")
    return SI if name == "si" else ENGINEERING
