"""Which of an FMU's variables carries which signal, and the values of its parameters."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Observations
from gym_gensync.sensors.observation import GAP_COS, GAP_SIN
from gym_gensync.task.spaces import Spaces
from gym_gensync.text import existing_file, read_toml
from gym_gensync.units import OTHER_UNITS, SI, in_base_unit
from gym_gensync.validation import UnknownArgument, check_format_version, named, unknown

FORMAT_VERSION, MOST_BYTES = 1, 1_000_000
_SHORT_NAMES = {"slip_rad_s": "slip_estimate_rad_s", "voltage_pu": "voltage_gap_pu"}
_SETTERS = {"speed": "governor", "voltage": "voltage_setter"}
_UNITS = (*OTHER_UNITS, *SI)

Names = Mapping[str, str | bool]
"""The FMU's own name for each of ours, or False for an output that it does without."""


class Variable(NamedTuple):
    name: str
    reference: int
    kind: str
    causality: str
    unit: str | None
    least: str | None
    most: str | None
    is_array: bool


def read_names(given: Any) -> dict[str, Any]:
    """From a TOML file, or from a mapping with such a file's keys."""
    if isinstance(given, Mapping):
        names = dict(given)
    elif isinstance(given, str | os.PathLike):
        names = read_toml(existing_file(given), "a file of signals", MOST_BYTES)
    else:
        raise ValueError(f"expected a TOML file or a mapping, got {repr(given)[:60]}")
    check_format_version(names.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    for ours, theirs in names.items():
        if not (isinstance(theirs, str) or theirs is False):
            raise ValueError(f"{ours} must be the name of a variable, got {repr(theirs)[:60]}")
    return names


class Signals:
    """The connections between one FMU and one env.

    Attributes:
        fixed: The parameters and the inputs that are held, each with its value.
        inputs: The other inputs, each with its column in what ``read`` gives.
        outputs: The outputs that are used, in the order in which ``actions`` takes them.
    """

    def __init__(
        self, variables: list[Variable], spaces: Spaces, names: Names, options: dict[str, Any]
    ) -> None:
        self._own, self._spaces = _under_our_names(variables, names), spaces
        held = self._of("parameter", "input")
        for option in options.keys() - held.keys():
            raise UnknownArgument(unknown("option", option, [*held, "signals", "substeps"]))
        self.fixed = _grouped((held[name], _value(held[name], options[name])) for name in options)
        fed = {name: own for name, own in self._of("input").items() if name not in options}
        self._sources = [self._source(name, own) for name, own in fed.items()]
        self.inputs = _grouped(zip(fed.values(), range(len(fed)), strict=True))

        wanted = [("close", "breaker", 1.0)]
        for setter, action in _SETTERS.items():
            if action in spaces.action_names:
                signs = self._moving(setter, may_lack=names.get(setter) is False)
                wanted += [(name, action, sign) for name, sign in signs.items()]
        outputs = self._of("output")
        if "close" not in outputs:
            raise self._lacking("'close'")
        self.outputs = _grouped((outputs[each[0]], each) for each in wanted)
        self._uses = [each for *_, group in self.outputs for each in group]

    def _of(self, *causalities: str) -> dict[str, Variable]:
        return {name: own for name, own in self._own.items() if own.causality in causalities}

    def _lacking(self, what: str) -> ValueError:
        return ValueError(
            f"it has no output {what}, but only {', '.join(self._of('output')) or 'inputs'}: map "
            "its names in a file, and give that as signals='FILE.toml'"
        )

    def _moving(self, setter: str, may_lack: bool) -> dict[str, float]:
        """The outputs that move a set point, each with its sign."""
        outputs = self._of("output").keys()
        forms = {setter: 1.0}, {f"raise_{setter}": 1.0, f"lower_{setter}": -1.0}
        found = [form for form in forms if form.keys() <= outputs]
        if len(found) > 1:
            raise ValueError(
                f"it has both {setter!r} and contacts for it: map one of them to false"
            )
        if not (found or may_lack):
            raise self._lacking(f"{setter!r}, nor both 'raise_{setter}' and 'lower_{setter}'")
        return found[0] if found else {}

    def _source(self, name: str, variable: Variable) -> tuple[int | None, Any]:
        """An input's place in the observation, and its unit."""
        places: dict[str, int | None] = {"angle_rad": None}  # It comes from its sine and cosine.
        places |= {entry: place for place, entry in enumerate(self._spaces.observation_names)}
        places |= {short: places[own] for short, own in _SHORT_NAMES.items() if own in places}
        base, unit = in_base_unit(name, places)
        if base not in places:
            known = [*places, "angle_deg", "slip_hz", *["voltage_pct"] * ("voltage_pu" in places)]
            raise ValueError(
                f"this env has no signal for one of its inputs ({unknown('signal', name, known)}). "
                f"Map it in a file that is given as signals='FILE.toml', or hold it at a value "
                f"with the option {name}"
            )
        ours = next((own.symbol for own in _UNITS if name.endswith(own.ending)), None)
        if variable.unit != ours and variable.unit in [own.symbol for own in _UNITS if ours]:
            raise ValueError(
                f"its input {variable.name!r} is declared in {variable.unit}, but {name} is in "
                f"{ours}: map it to the signal whose name ends in its own unit"
            )
        return places[base], unit

    def read(self, observations: Observations) -> Array:
        """The value of each input, with a row for each observation."""
        given = observations.astype(float)
        values = np.empty((len(given), len(self._sources)))
        angle = np.arctan2(given[:, GAP_SIN], given[:, GAP_COS])
        for column, (place, unit) in enumerate(self._sources):
            value = angle if place is None else given[:, place]
            values[:, column] = unit.of(value) if unit else value
        return values

    def actions(self, outputs: Array) -> Array:
        """From the outputs by row, part of the step and name. One moment's ``close`` is enough."""
        names = self._spaces.action_names
        actions = np.zeros((len(outputs), len(names)))
        for (name, action, sign), values in zip(
            self._uses, outputs.transpose(2, 0, 1), strict=True
        ):
            if not np.isfinite(values).all():
                raise ValueError(f"its output {name!r} is not finite")
            if name == "close":
                actions[:, names.index(action)] = np.where((values > 0.5).any(axis=1), 1.0, -1.0)
            else:
                least = -1.0 if name in _SETTERS else 0.0
                actions[:, names.index(action)] += sign * np.clip(values, least, 1.0).mean(axis=1)
        return actions


def _under_our_names(variables: list[Variable], names: Names) -> dict[str, Variable]:
    theirs = {own.name: own for own in variables}
    mapped = {ours: name for ours, name in names.items() if isinstance(name, str)}
    for ours, name in mapped.items():
        with named(f"signals: {ours}"):
            if name not in theirs:
                raise ValueError(unknown("variable", name, theirs))
            if [*mapped.values()].count(name) > 1:
                raise ValueError(f"{name!r} is mapped twice")
    kept = {name: own for name, own in theirs.items() if name not in mapped.values()}
    for name in (name for name in kept.keys() & names.keys() if kept[name].causality == "input"):
        raise ValueError(f"signals: its own input {name!r} would be left with no signal")
    return {name: own for name, own in kept.items() if name not in names} | {
        ours: theirs[name] for ours, name in mapped.items()
    }


def _grouped(pairs: Iterable[tuple[Variable, Any]]) -> list[tuple[str, list[int], list[Any]]]:
    """By type, since FMI has one call for each."""
    groups: dict[str, tuple[str, list[int], list[Any]]] = {}
    for own, value in pairs:
        if own.is_array or own.kind in ("Binary", "Clock"):
            raise ValueError(f"its variable {own.name!r} must be a single value")
        _, references, values = groups.setdefault(own.kind, (own.kind, [], []))
        references.append(own.reference)
        values.append(value)
    return list(groups.values())


def _value(variable: Variable, given: Any) -> Any:
    """C would cut a value down to its variable's type without a word."""
    kind, least, most = variable.kind, variable.least or "-inf", variable.most or "inf"
    if kind == "String":
        fits, wanted = isinstance(given, str), "a text"
    elif kind == "Boolean":
        fits, wanted = given in (False, True), "True or False"
    else:
        if is_whole := not kind.startswith(("Real", "Float")):
            limits = np.iinfo(kind.lower().replace("integer", "int32"))
            least, most = variable.least or str(limits.min), variable.most or str(limits.max)
        wanted = f"a {'whole' if is_whole else 'finite'} number from {least} to {most}"
        fits = isinstance(given, numbers.Real) and not isinstance(given, bool)
        fits = fits and math.isfinite(given) and float(least) <= given <= float(most)
        fits = fits and not (is_whole and given % 1)
        given = given if not fits else int(given) if is_whole else float(given)
    if not fits:
        raise ValueError(f"{variable.name} must be {wanted}, got {repr(given)[:60]}")
    return bool(given) if kind == "Boolean" else given
