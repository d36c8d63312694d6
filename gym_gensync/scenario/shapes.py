"""The built-in shapes of spoof, and changing some fields of a load's or a spoof's shape."""

import functools
import math
import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from gym_gensync.plant.curves import Curve, as_signal
from gym_gensync.plant.load import LOAD_SHAPES, as_load
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.sensors.spoof import SPOOF_KINDS
from gym_gensync.units import DEG, WITHIN_A_TURN
from gym_gensync.validation import (
    Frequencies,
    Frozen,
    Lengths,
    NonNegative,
    Range,
    Sizes,
    named,
    unknown,
)


class RandomSpoof(Frozen):
    """A spoof of which each episode draws the kind, by the given odds, and then the numbers.

    A spoof is a false angle that is added to what a PMU measures. These are its kinds:

    - ``none`` adds nothing.
    - ``step`` jumps to its size at the onset. ``offset`` has its size from before the episode.
    - ``ramp`` reaches its size in a straight line over the duration, and ``smooth`` in an S-curve.
    - ``repeated`` ramps to a new size again and again, and waits for an onset before each ramp.
    - ``oscillating`` is a sine of that size and the period, from the onset.
    - ``zigzag`` is a triangle wave of that size and the period, from the onset.
    - ``drift`` grows from the start and without end, at ``drift_rad_s`` in either direction.
    - ``ripple`` is a sine of ``ripple_rad`` and ``ripple_hz``, which began before the episode.
    - ``decoy`` makes a PMU report the honest bus of another draw of the same scenario, or another
      window of the recording. If all PMUs do, the follower's start is drawn around the decoy.

    Every field but ``odds`` is a range ``(low, high)`` that is drawn from uniformly, or one number.
    """

    odds: tuple[tuple[str, NonNegative], ...] = (("none", 0.2), ("step", 0.3), ("ramp", 0.5))
    """The weight of each kind of spoof, as a mapping such as ``{"none": 1, "ramp": 3}``, or the
    name of the only kind. The weights have no unit, and need not add up to 1.
    """
    size_rad: Annotated[Range, WITHIN_A_TURN] = (-0.25 * math.pi, 0.25 * math.pi)
    """The range of the angle that the spoof reaches, or of a wave's amplitude, in rad. The kinds
    ``drift``, ``ripple`` and ``decoy`` do not use it.
    """
    onset_s: Sizes = (1.0, 5.0)
    """The range of the time at which the spoof begins, in seconds. A ``repeated`` spoof also waits
    so long between its ramps. The kinds ``offset``, ``drift``, ``ripple`` and ``decoy`` do not use
    it.
    """
    duration_s: Lengths = (1.0, 8.0)
    """The range of the time that a ``ramp``, ``smooth`` or ``repeated`` spoof takes to reach its
    size, in seconds.
    """
    period_s: Lengths = (4.0, 20.0)
    """The range of the period of an ``oscillating`` or ``zigzag`` spoof, in seconds."""
    drift_rad_s: Sizes = (0.01, 0.06)
    """The range of the rate at which a ``drift`` grows, in rad/s. Its direction is drawn too."""
    ripple_rad: Annotated[Sizes, WITHIN_A_TURN] = (0.0, 0.05)
    """The range of a ``ripple``'s amplitude, in rad. The default is small enough to be harmless."""
    ripple_hz: Frequencies = (0.2, 2.0)
    """The range of a ``ripple``'s frequency, in Hz."""

    @model_validator(mode="before")
    @classmethod
    def _odds_by_name(cls, fields: Any) -> Any:
        odds = fields.get("odds")
        if isinstance(odds, str):
            odds = {odds: 1.0}
        return fields | {"odds": tuple(odds.items())} if isinstance(odds, Mapping) else fields

    @model_validator(mode="after")
    def _kinds_are_known(self) -> Self:
        for kind, _ in self.odds:
            if kind not in SPOOF_KINDS:
                raise ValueError(unknown("kind of spoof", kind, SPOOF_KINDS))
        if not any(weight for _, weight in self.odds):
            raise ValueError("odds: at least one kind needs odds above zero")
        return self

    def scaled(self, share: float) -> "RandomSpoof":
        """Return a copy with smaller sizes, drifts and ripples.

        A decoy has no size, so its odds are scaled, and what it loses goes to the kind ``none``.

        Args:
            share: The share of each size to keep, where 1 keeps all of it.
        """
        changes: dict[str, Any] = {"size_rad": [share * size for size in self.size_rad]}
        odds = dict(self.odds)
        if not any(weight for kind, weight in self.odds if kind != "none"):
            return self
        for kind, name in (("drift", "drift_rad_s"), ("ripple", "ripple_rad")):
            if odds.get(kind):
                changes[name] = [share * size for size in getattr(self, name)]
        if (spared := odds.get("decoy", 0.0) * (1 - share)) > 0:
            odds |= {"decoy": odds["decoy"] * share, "none": odds.get("none", 0.0) + spared}
            changes["odds"] = odds
        scaled: RandomSpoof = self.replace(**changes)
        return scaled


Spoof = RandomSpoof | Curve | Attacker | Callable[[float], float]

SPOOF_SHAPES: dict[str, type[Frozen]] = {"random": RandomSpoof, "curve": Curve}
_KINDS = {kind: functools.partial(RandomSpoof, odds=kind) for kind in SPOOF_KINDS}


def as_spoof(given: Any) -> Any:
    return given if isinstance(given, Attacker) else as_signal(given, {**SPOOF_SHAPES, **_KINDS})


def with_spoof_in_rad(fields: dict[str, Any]) -> dict[str, Any]:
    """``spoof`` alone has no unit in its name, so the rule for the other fields misses it."""
    if isinstance(size := fields.get("spoof"), numbers.Real) and (
        doubt := WITHIN_A_TURN.doubt("spoof_rad", "spoof_rad", size)
    ):
        warnings.warn(doubt.replace("spoof_rad", "spoof"), stacklevel=4)
        fields = fields | {"spoof": as_spoof(size)}  # As a curve, it draws no second warning.
    if "spoof_deg" not in fields:
        return fields
    if "spoof" in fields:
        raise ValueError("spoof and spoof_deg are the same field: give one of them")
    fields = dict(fields)
    with named("spoof_deg"):
        spoof = as_spoof(fields.pop("spoof_deg"))
        if isinstance(spoof, Curve):
            return fields | {"spoof": spoof.replace(values=DEG.to_base(spoof.values))}
        if not callable(spoof):
            raise ValueError("it takes a number, points or a function. A shape has size_deg")
    return fields | {"spoof": lambda time_s: DEG.to_base(spoof(time_s))}


SIGNALS = {"load": as_load, "spoof": as_spoof}
"""The scenario's fields that take a shape, each with the function that reads it."""


def with_fields_changed(current: Any, changes: Mapping[str, Any]) -> Any:
    """A load or a spoof that differs from ``current`` only in these fields.

    If they name another ``shape``, that is built from its defaults. A kind of spoof sets the odds.
    """
    fields, own_names = dict(changes), _shape_names(current)
    shape = fields.pop("shape", "curve" if "times_s" in fields else None)
    if shape is not None and shape not in own_names:
        return changes
    if not own_names or (isinstance(current, Curve) and fields.keys() - Curve.model_fields.keys()):
        form = "an attacker" if isinstance(current, Attacker) else "a number or as points"
        raise ValueError(
            f"it is given as {form}, with no {next(iter(fields))!r}: set its shape too"
        )
    if shape in SPOOF_KINDS:
        fields.setdefault("odds", shape)
    elif isinstance(current, RandomSpoof) and isinstance(fields.get("odds"), Parts):
        fields["odds"] = dict(current.odds) | fields["odds"]
    return current.replace(**fields)


class Parts(dict[str, Any]):
    """Some parts of a value, as opposed to a mapping that is the whole of it."""


def _shape_names(signal: Any) -> list[str]:
    names = [
        name
        for name, shape in (*LOAD_SHAPES.items(), *SPOOF_SHAPES.items())
        if type(signal) is shape
    ]
    return names + list(SPOOF_KINDS) * isinstance(signal, RandomSpoof)
