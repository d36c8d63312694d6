"""The plants by name. This is the only place that lists them."""

from gym_gensync.compiled.records import Layout
from gym_gensync.plant.field.plant import FieldPlant
from gym_gensync.plant.high_order import HighOrderPlant
from gym_gensync.plant.interface import CLOSED_EQUATIONS, OPEN_EQUATIONS, Plant
from gym_gensync.plant.phase_damping import PhaseDampingPlant
from gym_gensync.plant.replay import ReplayPlant
from gym_gensync.plant.second_order import SecondOrderPlant
from gym_gensync.validation import unknown

PLANTS: dict[str, Plant] = {}


def register_plant(plant: Plant) -> None:
    """Add physics of your own, so that ``plant=`` accepts its name in any env or scenario.

    Args:
        plant: An object with every member of ``Plant``, such as an instance of a subclass of
            ``SecondOrderPlant``.

    Raises:
        ValueError: If the name is taken, or the plant lacks a member, an equation, or a ``Grid``
            field for one of its actions or observations.
    """
    members = [name for name in vars(Plant) if not name.startswith("_")]
    if missing := [name for name in members if not hasattr(plant, name)]:
        raise ValueError(f"a plant needs {', '.join(missing)}")
    if plant.name in PLANTS:
        raise ValueError(f"there is already a plant named {plant.name!r}")
    needed = OPEN_EQUATIONS + CLOSED_EQUATIONS * plant.runs_past_contact
    if missing := [name for name in needed if not hasattr(plant.equations, name)]:
        raise ValueError(f"the equations of the plant {plant.name!r} lack {', '.join(missing)}")
    record = Layout(plant.equations.Grid, lanes=1).dtype
    for name in (*plant.actions, *(entry.name for entry in plant.observations)):
        if name not in (record.names or ()) or record[name].kind != "f":
            raise ValueError(f"the Grid of the plant {plant.name!r} needs a field {name}: float")
    PLANTS[plant.name] = plant


def plant_named(name: object) -> Plant:
    if not isinstance(name, str) or name not in PLANTS:
        raise ValueError(unknown("plant", name, PLANTS))
    return PLANTS[name]


def plants_with_field(field: str) -> list[str]:
    """The names of the plants that list this among their ``own_fields``."""
    return [name for name, plant in PLANTS.items() if field in plant.own_fields]


for _kind in (SecondOrderPlant, PhaseDampingPlant, HighOrderPlant, ReplayPlant, FieldPlant):
    register_plant(_kind())
