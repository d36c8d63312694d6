"""``gensync fields``: what ``--set`` can change."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from gym_gensync.cli.console import print_table
from gym_gensync.cli.options import FIELD_ID, ScenarioOptions, ShownUnits, with_scenario_options

if TYPE_CHECKING:
    from gym_gensync.units import Units
    from gym_gensync.validation import Frozen

_MOST_ITEMS = 8
_IN_A_UNIT = re.compile(r",? in (rad/s|rad|pu)\b")


@with_scenario_options
def command(
    options: ScenarioOptions,
    text: Annotated[str, Argument(help="List only the fields whose name has this in it.")] = "",
    units: ShownUnits = "si",
) -> None:
    """List the fields that --set can change.

    Each has its meaning, and its value in the scenario that the options choose. That is GenSync-v0
    by default. The dotted names depend on the scenario, so try --machine hydro or --set load=steps.
    """
    from gym_gensync.units import units_named
    from gym_gensync.validation import unknown

    wanted = text.lower().replace("-", "_")
    is_real = wanted.partition(".")[0] in ("machine", "grid")
    env_id, scenario = options.resolve(FIELD_ID if is_real else "GenSync-v0")
    rows = list(field_rows(scenario, units=units_named(units)))
    if not (shown := [row for row in rows if wanted in row[0].lower()]):
        raise ValueError(unknown("field", text, [row[0] for row in rows]))
    title = f"The fields of {options.scenario or env_id}. Change one with --set NAME=VALUE."
    print_table(title, [["name", "value", "meaning"], *shown], numbers=False, whole_first=True)


def field_rows(
    record: "Frozen", prefix: str = "", units: "Units | None" = None
) -> Iterator[list[str]]:
    """The name, the value and the meaning of each field, and then of its parts."""
    from gym_gensync.plant.field.governors import GOVERNORS
    from gym_gensync.plant.load import LOAD_SHAPES
    from gym_gensync.scenario.shapes import SPOOF_SHAPES
    from gym_gensync.validation import Frozen

    for name, field in record.known_fields().items():
        value, meaning = getattr(record, name), " ".join((field.description or "").split())
        has_parts = isinstance(value, Frozen)
        typed, shown = units.shown(name, value) if units else (name, value)
        meaning = meaning if typed == name else _IN_A_UNIT.sub("", meaning)
        yield [prefix + typed, "" if has_parts else _as_typed(shown), meaning.replace("``", "")]
        shapes = {"load": LOAD_SHAPES, "spoof": SPOOF_SHAPES}.get(prefix + name, {})
        for own in (own for own, shape in shapes.items() if type(value) is shape):
            meaning = f"One of {', '.join(shapes)}. Each shape has fields of its own."
            yield [f"{name}.shape", _as_typed(own), meaning]
        if has_parts and name == "governor":
            meaning = f"One of {', '.join(GOVERNORS)}. Each model has parameters of its own."
            yield [f"{prefix}{name}.model", _as_typed(value.model), meaning]
        if has_parts:
            yield from field_rows(value, f"{prefix}{name}.", units)


def _as_typed(value: Any) -> str:
    """As ``--set`` takes it, to six digits. What cannot be typed is described in brackets."""
    if value is None:
        return "(not set)"
    if isinstance(value, bool | int | str):
        return json.dumps(value)
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):
        value = dict(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_as_typed(part)}" for key, part in value.items()) + "}"
    if isinstance(value, tuple) and len(value) <= _MOST_ITEMS:
        return f"[{', '.join(map(_as_typed, value))}]"
    return f"({len(value):,} values)" if isinstance(value, tuple) else f"({type(value).__name__})"
