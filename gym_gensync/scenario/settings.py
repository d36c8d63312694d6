"""``--set NAME=VALUE`` and ``--vary``. A dotted name changes one field, and leaves the rest."""

import ast
import contextlib
import tomllib
from collections.abc import Iterable
from typing import Any

from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import SIGNALS, Parts, with_fields_changed
from gym_gensync.text import MOST_NESTING, parse_toml
from gym_gensync.validation import named


def _split(setting: str, form: str) -> tuple[str, str]:
    name, equals, text = setting.partition("=")
    if not equals:
        raise ValueError(f"{form}, got {setting!r}")
    return name.strip().replace("-", "_"), text


def _value(text: str) -> Any:
    """It is TOML, or else plain text."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_settings(settings: list[str]) -> dict[str, Any]:
    pairs = (_split(setting, "--set takes NAME=VALUE") for setting in settings)
    return nested((name, _value(text)) for name, text in pairs)


def parse_values(settings: list[str]) -> dict[str, list[Any]]:
    """The values of each name. They can also be in Python, as a controller's options are."""
    values = {}
    for name, text in (_split(own, "--vary takes NAME=VALUE,VALUE") for own in settings):
        if name in values:
            raise ValueError(f"--vary names {name} twice")
        if isinstance(found := _value(f"[{text}]"), str):
            found = [_value(part) for part in text.split(",")]
            with contextlib.suppress(ValueError, SyntaxError, TypeError):
                found = list(ast.literal_eval(f"[{text}]"))
        values[name] = found
    return values


def nested(settings: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Dotted names are gathered into ``Parts``."""
    fields: dict[str, Any] = {}
    for name, value in settings:
        *parents, last = name.split(".")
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
