"""Everything that defines an environment. Every field is also a keyword of ``gym.make``."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import ConfigDict, field_validator, model_validator
from pydantic.fields import FieldInfo

from gym_gensync.plant.conditions import Conditions
from gym_gensync.plant.curves import Curve, constant, tabulate
from gym_gensync.plant.data_sheet import DataSheet
from gym_gensync.plant.field.buses import as_grid
from gym_gensync.plant.field.machines import as_machine
from gym_gensync.plant.interface import Plant
from gym_gensync.plant.load import SineLoad, TriangleLoad
from gym_gensync.plant.paper.parameters import SHEETS, changed_machine
from gym_gensync.plant.parameters import FOLLOWER, LEADER
from gym_gensync.recordings.recording import Recording
from gym_gensync.scenario import registry
from gym_gensync.scenario.attacker import Attacker, with_attackers_budget
from gym_gensync.scenario.checks import check_with_plant
from gym_gensync.scenario.keywords import Keywords
from gym_gensync.scenario.registry import OUTSIDE, PLANTS, SENSORS
from gym_gensync.scenario.shapes import RandomSpoof, with_spoof_in_rad
from gym_gensync.scenario.told import Told, as_told
from gym_gensync.sensors.interface import Sensor
from gym_gensync.sensors.local_relay import as_relay
from gym_gensync.units import in_base_unit
from gym_gensync.validation import in_base_units, named

_USUAL = {name: field.default for name, field in Conditions.model_fields.items()}
_IN_A_WHOLE = {name for name, default in _USUAL.items() if default is not None}
"""Whatever names all of these, as a saved file does, describes a scenario and asks for nothing."""
_IN_PARTS: dict[str, Callable[[Any, Any], Any]] = {
    **{role: functools.partial(changed_machine, role) for role in SHEETS},
    "machine": as_machine,
    "grid": as_grid,
    "local_relay": as_relay,
}
"""The fields for which a mapping changes only what it names."""


class Scenario(Keywords):
    """Everything that defines an environment: its machines, load, sensors, spoof and scoring.

    Every field is also a keyword of ``gym.make``, a key of a scenario file, and a
    ``--set NAME=VALUE`` of the command line. The defaults are those of ``GenSync-v0``, and a
    default that names no source is assumed. A scenario cannot be changed, so use ``replace``.

    A range is a pair ``(low, high)`` from which each episode draws uniformly, or one number, which
    fixes the value. "pu" is per unit: a share of the machine's rated power, voltage or speed.
    A name that ends in ``_rad``, ``_rad_s`` or ``_pu`` can also end in ``_deg``, ``_hz`` or
    ``_pct``, as in ``phase_limit_deg=10``, and ``spoof_deg`` is the spoof in degrees.

    Each field is declared with the plant or the sensor that it belongs to. One that you have
    registered adds its own.

    Args:
        **fields: A value for any field, by name.
    """

    model_config = ConfigDict(extra="allow")  # The extras are the keywords from outside.

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**with_spoof_in_rad(fields))
        self._note_given([field_named(name) or name for name in fields])

    def _note_given(self, names: Iterable[str], earlier: Iterable[str] = ()) -> None:
        """Keep the names that were asked for, to warn of any idle one once this is simulated."""
        if asked := {*earlier, *(() if {*names} >= _IN_A_WHOLE else names)}:
            vars(self)["_given"] = asked

    @classmethod
    def known_fields(cls) -> dict[str, FieldInfo]:
        """Return the declaration of each keyword by its name, with those of registered parts."""
        return cls.model_fields | {name: own.model_fields[name] for name, own in OUTSIDE.items()}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in OUTSIDE and name not in (self.model_extra or ()):
                return _default(name)
            return super().__getattr__(name)

    @field_validator("told", mode="plain")
    @classmethod
    def _told(cls, given: Any) -> Told:
        if not isinstance(given, Mapping):
            raise ValueError(f"expected a mapping from fields to values, got {repr(given)[:60]}")
        with _in_own_units({str(name): given[name] for name in given}) as fields:
            return as_told(fields, cls.known_fields())

    @model_validator(mode="before")
    @classmethod
    def _implied_defaults(cls, fields: dict[str, Any]) -> dict[str, Any]:
        fields = with_attackers_budget(fields)
        machines = _default_machines(fields.get("plant", _USUAL["plant"]))
        fields = machines | fields | _in_parts(fields, machines)
        if isinstance(fields.get("recording"), Recording):
            return {"nominal_frequency_hz": fields["recording"].nominal_frequency_hz} | fields
        return fields

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._check_outside_keywords()
        check_with_plant(self)
        if self.told:
            with named("told"):
                if (believed := self.as_told).sensors != self.sensors:
                    raise ValueError("controllers are always told which sensors are fitted")
            vars(self)["told"] = Told({name: getattr(believed, name) for name in self.told})
        return self

    def _check_outside_keywords(self) -> None:
        """Keep a part's keywords only if it is in use, so that registering one changes nothing."""
        given, kept = dict(self), dict[str, Any]()
        in_use = {OUTSIDE.get(name) for name in registry.fields_of(self.plant)}
        for own in dict.fromkeys(OUTSIDE.values()):
            names = [name for name in own.model_fields if name in OUTSIDE]
            if own in in_use or given.keys() & names:
                checked = own(**{name: given[name] for name in given.keys() & own.model_fields})
                values = {name: getattr(checked, name) for name in names}
                usual = {name: _default(name) for name in names}
                kept |= values if own in in_use or values != usual else {}
        object.__setattr__(self, "__pydantic_extra__", kept)

    def replace(self, /, **changes: Any) -> "Scenario":
        """Return a validated copy with some fields changed.

        Args:
            **changes: The new value of each field to change, by name. A mapping for ``leader``,
                ``follower``, ``machine``, ``grid`` or ``local_relay`` changes only what it names. A
                mapping for ``load`` or ``spoof`` builds a whole new shape.

        Raises:
            ValueError: If a name is unknown, or a value is out of range or conflicts with another.
        """
        with _in_own_units(changes) as converted:
            return self._replaced(converted)

    def _replaced(self, given: dict[str, Any]) -> "Scenario":
        fields, changes = dict(self), dict(with_attackers_budget(given))
        usual_hz = self.nominal_frequency_hz == _USUAL["nominal_frequency_hz"]
        if changes.get("recording") and (self.recording or usual_hz):
            del fields["nominal_frequency_hz"]  # Nobody chose it, so the new recording's holds.
        for name, default in _default_machines(changes.get("plant", self.plant)).items():
            is_papers = fields[name] in (LEADER, FOLLOWER)
            if "plant" in changes and isinstance(default, DataSheet) and is_papers:
                fields[name] = default
        changed = Scenario(**(fields | changes | _in_parts(changes, fields)))
        vars(changed).pop("_given", None)
        changed._note_given(given, vars(self).get("_given", ()))
        return changed

    def tabulated(self) -> "Scenario":
        """Return the same scenario as plain data, with any function of time made a curve."""
        curves: dict[str, Any] = {}
        for name in ("load", "spoof"):
            if callable(function := getattr(self, name)):
                with named(name):
                    curves[name] = tabulate(function, self.end_s)
        if any(map(callable, self.told.values())):
            believed = self.replace(**curves).as_told.tabulated()
            curves["told"] = {name: getattr(believed, name) for name in self.told}
        return self.replace(**curves) if curves else self

    def with_spoof_scaled(self, share: float) -> "Scenario":
        """Return a copy with a smaller spoof, for a curriculum.

        A ``RandomSpoof`` has its sizes scaled, and a learned attacker its ``attack_bound_rad``. Any
        other spoof stays as it is.

        Args:
            share: The share of the spoof's size to keep, where 1 keeps all of it.
        """
        if isinstance(self.spoof, Attacker):
            return self.replace(attack_bound_rad=share * self.attack_bound_rad)
        if not isinstance(self.spoof, RandomSpoof):
            return self
        scaled = self.spoof.scaled(share)
        return self if scaled is self.spoof else self.replace(spoof=scaled)

    def __getstate__(self) -> dict[Any, Any]:
        # Another process may not have registered the parts from outside the package.
        owners = {OUTSIDE[name] for name in self.model_extra or ()}
        sensors = [
            own for own in SENSORS.values() if own in self.sensors or own.parameters in owners
        ]
        return super().__getstate__() | {"plant_model": self.plant_model, "sensors": sensors}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        for sensor in state.get("sensors", ()):
            if sensor.name not in SENSORS:
                registry.register_sensor(sensor)
        if "plant_model" in state and state["plant_model"].name not in PLANTS:
            registry.register_plant(state["plant_model"])
        super().__setstate__(state | {"__pydantic_extra__": state.get("__pydantic_extra__") or {}})

    @property
    def as_told(self) -> "Scenario":
        """The scenario with ``told`` applied, which controllers and the shield believe in."""
        if isinstance(self.spoof, Attacker) and "spoofed_pmus" in self.told:
            # It holds the PMUs that truly lie, and would not fit their supposed number.
            return self.replace(**{"told": {}, "spoof": "none", **self.told})
        return self.replace(told={}, **self.told) if self.told else self

    @property
    def plant_model(self) -> Plant:
        """The registered plant that ``plant`` names."""
        return registry.plant_named(self.plant)

    @property
    def plant_sensors(self) -> list[Sensor]:
        """The sensors that come with the plant. Their entries stand ahead of the plant's own."""
        return registry.sensors_of(self.plant_model)

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The sensors that are fitted, in the order in which they measure. The PMUs come first."""
        (first, *others), brought = SENSORS.values(), self.plant_sensors
        return first, *(own for own in others if own in brought or getattr(self, own.name, False))

    @property
    def has_load(self) -> bool:
        """Whether ``load`` moves the bus. It does not move a recording or an interconnection."""
        return self.recording is None and "load" not in self.plant_model.unused_fields(self)

    @property
    def foreseeable_load(self) -> Curve:
        """The load as a curve, in pu. A random one cannot be foreseen, so it stands at its mean."""
        load = self.tabulated().load
        if isinstance(load, TriangleLoad | SineLoad):
            return load.curve(self.end_s)
        return load if isinstance(load, Curve) else constant(self.mean_load_pu)

    @property
    def window_s(self) -> float:
        """The horizon in seconds, or less if the recording has no unbroken stretch so long."""
        return self.plant_model.window_s(self)

    @property
    def horizon_steps(self) -> int:
        """The number of steps after which an episode is truncated."""
        return self.plant_model.horizon_steps(self)

    @property
    def end_s(self) -> float:
        """The latest time that an episode can reach, in seconds.

        It lies past the horizon, since a breaker that was commanded on the last step still closes.
        """
        return self.horizon_steps * self.control_period_s + self.longest_breaker_delay_s


def field_named(name: str) -> str | None:
    """The field that a keyword sets, in whatever unit, or None if it is no keyword."""
    known = Scenario.known_fields()
    field = "spoof" if name == "spoof_deg" else in_base_unit(name, known)[0]
    return field if field in known else None


def _in_own_units(fields: dict[str, Any]) -> contextlib.AbstractContextManager[dict[str, Any]]:
    return in_base_units(with_spoof_in_rad(fields), Scenario.known_fields())


def _default(name: str) -> Any:
    return OUTSIDE[name].model_fields[name].get_default(call_default_factory=True)


def _default_machines(plant: object) -> dict[str, Any]:
    return dict(zip(SHEETS, registry.plant_named(plant).default_machines, strict=True))


def _in_parts(changes: dict[str, Any], current: dict[str, Any]) -> dict[str, Any]:
    """Those changes that alter a current value in part, each as the whole new value."""
    wholes = {}
    for name in changes.keys() & current.keys() & _IN_PARTS.keys():
        with named(name):
            wholes[name] = _IN_PARTS[name](changes[name], current[name])
    return wholes
