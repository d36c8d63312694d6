"""The plants and the sensors by name, and the keywords that those from outside declare."""

import functools
from collections.abc import Iterable
from typing import Any

from gym_gensync.compiled.records import Layout
from gym_gensync.plant.conditions import Parameters
from gym_gensync.plant.field.plant import FieldPlant
from gym_gensync.plant.interface import CLOSED_EQUATIONS, OPEN_EQUATIONS, Plant
from gym_gensync.plant.paper.high_order import HighOrderPlant
from gym_gensync.plant.paper.parameters import PaperParameters
from gym_gensync.plant.paper.phase_damping import PhaseDampingPlant
from gym_gensync.plant.paper.replay import ReplayPlant
from gym_gensync.plant.paper.second_order import SecondOrderPlant
from gym_gensync.scenario.keywords import GeneralKeywords, Keywords
from gym_gensync.sensors.interface import Sensor
from gym_gensync.sensors.local_relay import Relay
from gym_gensync.sensors.pmu import Pmu
from gym_gensync.sensors.voltmeter import Voltmeter
from gym_gensync.validation import require_members, unknown

_SHIPPED = (SecondOrderPlant, PhaseDampingPlant, HighOrderPlant, ReplayPlant, FieldPlant)
PLANTS: dict[str, Plant] = {plant.name: plant() for plant in _SHIPPED}
SENSORS: dict[str, Sensor] = {sensor.name: sensor() for sensor in (Pmu, Voltmeter, Relay)}
"""They measure in this order. The first is the reference, which every scenario has."""
OUTSIDE: dict[str, type[Parameters]] = {}
"""Each keyword that ``Keywords`` lacks, with the class that declares it."""

# A plant need not inherit from ``Plant``, and can then do without these.
_OPTIONAL = ("sensors", "first_sensor_stream", "pinned_streams", "held_limits")


def register_plant(plant: Plant) -> None:
    """Add physics of your own, so that ``plant=`` accepts its name in any env or scenario.

    Args:
        plant: An object with every member of ``Plant``, such as an instance of a subclass of
            ``SecondOrderPlant``.

    Raises:
        ValueError: If the name is taken, or the plant lacks a member, an equation, or a ``Grid``
            field for one of its actions or observations. Also if one of its keywords is taken, or
            has no default.
    """
    members = [*Plant.__annotations__, *(name for name in vars(Plant) if not name.startswith("_"))]
    needed = [name for name in dict.fromkeys(members) if name not in _OPTIONAL]
    require_members(plant, needed, "a plant needs")
    if plant.name in PLANTS:
        raise ValueError(f"there is already a plant named {plant.name!r}")
    equations = OPEN_EQUATIONS + CLOSED_EQUATIONS * plant.runs_past_contact
    require_members(plant.equations, equations, f"the equations of the plant {plant.name!r} lack")
    _require_floats(plant, plant.equations.Grid, f"the Grid of the plant {plant.name!r}")
    _declare(parameters_of(plant))
    PLANTS[plant.name] = plant


def register_sensor(sensor: Sensor) -> None:
    """Add a sensor of your own, so that any env or scenario accepts its keywords.

    Args:
        sensor: An instance of a subclass of ``Sensor``.

    Raises:
        ValueError: If its name or one of its keywords is taken, if it lacks a member, a record or a
            ``State`` field for one of its entries, or if no keyword switches it on.
    """
    if not isinstance(sensor, Sensor):
        raise ValueError(f"expected an instance of a Sensor, got {repr(sensor)[:60]}")
    require_members(sensor, ("name", "equations", "parameters"), "a sensor needs")
    if (name := sensor.name) in SENSORS or name in Keywords.model_fields:
        raise ValueError(f"there is already a sensor or a keyword named {name!r}")
    certifying = ("Margins", "follow", "narrow")
    certifies = any(hasattr(sensor.equations, own) for own in certifying)
    needed = ("State", "Constants", *certifying * certifies)
    require_members(sensor.equations, needed, f"the equations of the sensor {name!r} lack")
    _require_floats(sensor, sensor.equations.State, f"the State of the sensor {name!r}")
    if (switch := sensor.parameters.model_fields.get(name)) is None or switch.default:
        raise ValueError(f"the sensor needs a keyword {name} that fits it, and is off by default")
    _declare([sensor.parameters])
    SENSORS[name] = sensor
    # The order of entries must not depend on the order of imports, which a worker may not share.
    for own in sorted(SENSORS.keys() & OUTSIDE.keys()):
        SENSORS[own] = SENSORS.pop(own)


def _require_floats(part: Plant | Sensor, record: type, whose: str) -> None:
    fields = Layout(record, lanes=1).fields
    for name in (*part.actions, *(entry.name for entry in part.observations)):
        if name not in fields or fields[name][1].kind != "f":
            raise ValueError(f"{whose} needs a field {name}: float")


def _declare(classes: Iterable[type[Parameters]]) -> None:
    added: dict[str, type[Parameters]] = {}
    bases: list[Any] = [base for given in classes for base in given.__mro__]
    for own in (base for base in bases if base not in Keywords.__mro__):
        for name in filter(own.model_fields.__contains__, vars(own).get("__annotations__", ())):
            if name in Keywords.model_fields or (OUTSIDE | added).get(name, own) is not own:
                raise ValueError(f"there is already a keyword named {name!r}")
            if own.model_fields[name].is_required():
                raise ValueError(f"the keyword {name} needs a default")
            added[name] = own
    OUTSIDE.update(added)


def plant_named(name: object) -> Plant:
    if not isinstance(name, str) or name not in PLANTS:
        raise ValueError(unknown("plant", name, PLANTS))
    return PLANTS[name]


def sensors_of(plant: Plant) -> list[Sensor]:
    """The sensors that come with a plant."""
    for name in set(names := getattr(plant, "sensors", ())) - SENSORS.keys():
        raise ValueError(unknown("sensor", name, SENSORS))
    return [SENSORS[name] for name in names]


def parameters_of(plant: Plant) -> list[type[Parameters]]:
    """The classes of a plant's keywords. One that declares none has the paper's."""
    declared = [vars(own)["parameters"] for own in type(plant).__mro__ if "parameters" in vars(own)]
    return (declared or [PaperParameters]) + [sensor.parameters for sensor in sensors_of(plant)]


@functools.cache
def fields_of(plant_name: str) -> set[str]:
    """The keywords that a plant takes, besides the general ones."""
    plant = PLANTS[plant_name]
    declared = {name for own in parameters_of(plant) for name in own.model_fields}
    return (declared | set(plant.own_fields)) - GeneralKeywords.model_fields.keys()


def plants_with_field(field: str) -> list[str]:
    """The names of the plants that take this keyword, unless all do."""
    return [name for name in PLANTS if field in fields_of(name)]


def plant_needed(field: str, plant_name: str) -> str | None:
    """A plant that takes this keyword, unless the named one does too."""
    owners = plants_with_field(field)
    return owners[0] if owners and plant_name not in owners else None
