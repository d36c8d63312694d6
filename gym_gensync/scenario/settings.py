"""``--set NAME=VALUE``. A dotted name changes that one field, and leaves the rest as they are."""

import tomllib
from typing import Any

from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import SIGNALS, Parts, with_fields_changed
from gym_gensync.text import MOST_NESTING, parse_toml
from gym_gensync.validation import named


def parse_settings(settings: list[str]) -> dict[str, Any]:
    """Each value is TOML, or else plain text. Dotted names are gathered into ``Parts``."""
    fields: dict[str, Any] = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, got {setting!r}")
        try:
            value = parse_toml(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        *parents, last = name.strip().replace("-", "_").split(".")
        if len(parents) >= MOST_NESTING:
            raise ValueError(f"--set takes a name that is nested at most {MOST_NESTING} deep")
        place = fields
        for parent in parents:
            if type(place.get(parent)) is dict:
                place = place[parent]
            elif not isinstance(place := place.setdefault(parent, Parts()), Parts):
                raise ValueError(f"--set gives {parent} both as a whole and in parts")
        if isinstance(place.get(last), Parts):
            raise ValueError(f"--set gives {last} both as a whole and in parts")
        place[last] = value
    return fields


def apply_to_shapes(settings: dict[str, Any], base: Scenario) -> dict[str, Any]:
    """The settings, with the parts of a load, a spoof or ``told`` merged into the scenario's."""
    merged = _with_shapes(settings, base)
    if isinstance(settings.get("told"), Parts):
        true = {name: merged[name] for name in SIGNALS if name in merged}
        with named("told"):
            told = _with_shapes(settings["told"], base.replace(**true).as_told)
        merged["told"] = dict(base.told) | told
    return merged


def _with_shapes(settings: dict[str, Any], base: Scenario) -> dict[str, Any]:
    merged = dict(settings)
    for name in SIGNALS:
        if isinstance(settings.get(name), Parts):
            with named(name):
                merged[name] = with_fields_changed(getattr(base, name), settings[name])
    return merged
