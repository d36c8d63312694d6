"""Scenarios as TOML files and plain dictionaries, and an id's scenario with its overrides."""

import contextlib
import hashlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.plant.curves import Curve
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.load import LOAD_SHAPES
from gym_gensync.recordings.recording import Recording
from gym_gensync.scenario.attacker import BUDGET_FIELDS, Attacker, is_attacker_file
from gym_gensync.scenario.checks import warn_of_idle_keywords
from gym_gensync.scenario.dyr.fleet import named_machine
from gym_gensync.scenario.presets import PRESETS
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import (
    SIGNALS,
    SPOOF_SHAPES,
    RandomSpoof,
    with_fields_changed,
)
from gym_gensync.scenario.told import Told
from gym_gensync.text import existing_file, read_toml
from gym_gensync.validation import Frozen, check_format_version, named, unknown

FORMAT_VERSION = 1
MOST_BYTES = 16_000_000

PathLike = str | os.PathLike[str]
GivenScenario = Scenario | PathLike | Mapping[str, Any] | None
"""A scenario, its TOML file, or a mapping with the keys of such a file."""


def resolve_scenario(
    env_id: str = "GenSync-v0",
    scenario: GivenScenario = None,
    attacked: bool = False,
    /,
    **overrides: Any,
) -> Scenario:
    """``scenario``, or else the id's own, with the overrides applied and ready to simulate.

    It warns, once, of each keyword that was asked for and would have no effect. A scenario is
    ``attacked`` if the caller is to put an adaptive attacker in the place of its spoof.
    """
    scenario = _override(base_scenario(env_id, scenario), overrides, Path())
    for name, hint in scenario.plant_model.required_fields.items():
        if getattr(scenario, name) is None:
            raise ValueError(f"plant={scenario.plant!r} needs {name}=: {hint}")
    scenario = scenario.tabulated()
    if given := vars(scenario).pop("_given", None):
        warn_of_idle_keywords(scenario, given - {*BUDGET_FIELDS} if attacked else given)
    return scenario


def base_scenario(env_id: str, scenario: GivenScenario) -> Scenario:
    """The scenario that overrides are applied to: the one given, or else the id's own."""
    if isinstance(scenario, str | os.PathLike):
        return load_scenario(scenario, base=env_id)
    if isinstance(scenario, Mapping):
        with named("scenario"):
            return _from_keys(dict(scenario), env_id, Path())
    if not (scenario is None or isinstance(scenario, Scenario)):
        raise ValueError(f"scenario: expected a Scenario or a TOML file, got {type(scenario)}")
    return _preset(env_id) if scenario is None else scenario


def load_scenario(path: PathLike, base: str = "GenSync-v0") -> Scenario:
    """Read a scenario from a TOML file, whose keys are the fields of ``Scenario``.

    Args:
        path: The file, of at most 16 MB. The path of a recording or an attacker in it is relative
            to the file's folder.
        base: The id whose scenario supplies what the file leaves out, unless the file has a
            ``base`` key of its own.

    Returns:
        The scenario, which any env takes as ``scenario=``.

    Raises:
        ValueError: If the file is too large or not TOML, or has an unknown key or a bad value.
    """
    file = existing_file(path)
    keys = read_toml(file, "a scenario file", MOST_BYTES)
    try:
        return _from_keys(keys, base, file.parent)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _from_keys(fields: dict[str, Any], base: str, folder: Path) -> Scenario:
    if not fields:
        raise ValueError("it has no keys")
    check_format_version(fields.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return _override(_preset(str(fields.pop("base", base))), fields, folder)


def file_keys(scenario: Scenario) -> dict[str, Any]:
    """All that a scenario's file holds."""
    header = {"format_version": FORMAT_VERSION, "base": "GenSync-v0"}
    return header | scenario_fields(scenario, whole=True)


def save_scenario(scenario: Scenario, path: PathLike, *, overwrite: bool = False) -> None:
    """Write every field to a TOML file, which ``scenario=`` reads back to the same episodes.

    Args:
        scenario: The scenario to write. A function of time is written as points, and a recording or
            a learned attacker is written whole.
        path: The file to write.
        overwrite: Whether a file that exists may be replaced.

    Raises:
        FileExistsError: If the file exists and ``overwrite`` is false.
        ValueError: If the file would be larger than 16 MB.
    """
    import tomli_w

    from gym_gensync.output import write_file

    text = tomli_w.dumps(file_keys(scenario)).encode()
    if len(text) > MOST_BYTES:
        raise ValueError(f"the scenario is over the {MOST_BYTES // 10**6} MB that a file may have")
    write_file(Path(path), text, overwrite=overwrite)


def scenario_fields(scenario: Scenario, *, whole: bool = False) -> dict[str, Any]:
    """As plain data. Unless it is to be ``whole``, a recording or an attacker is only named."""
    return {name: _plain(value, whole) for name, value in scenario.tabulated() if value is not None}


def with_later_fields(stored: dict[str, Any]) -> dict[str, Any]:
    """An earlier version's ``scenario_fields``, with the defaults of the fields added since."""
    defaults = scenario_fields(Scenario())
    fields = defaults | stored
    if isinstance(fields["spoof"], dict) and fields["spoof"].get("shape") == "random":
        fields["spoof"] = defaults["spoof"] | fields["spoof"]
    return _with_later_parts(fields)


def _with_later_parts(fields: dict[str, Any]) -> dict[str, Any]:
    """Each real machine gets the fields added since, wherever it stands."""
    filled = {
        name: _with_later_parts(own) if isinstance(own, dict) else own
        for name, own in fields.items()
    }
    if isinstance(machine := fields.get("machine"), dict):
        filled["machine"] = _plain(RealMachine(kind=machine["kind"]), whole=False) | machine
    return filled


def changed_fields(scenario: Scenario, env_id: str) -> list[str]:
    """Where a scenario departs from an id's own, so that its results cannot pass for the id's."""
    own = _preset(env_id)
    return [name for name, value in scenario if value != getattr(own, name) and name != "recording"]


def differing_fields(one: Scenario, other: Scenario) -> list[str]:
    """Where two scenarios differ. Recordings with the same frames count as the same."""
    ours, theirs = vars(one), vars(other)
    names = [name for name in type(one).model_fields if ours[name] is not theirs[name]]
    names += (one.model_extra or {}) | (other.model_extra or {})
    return [
        name for name in names if not _same(getattr(one, name, None), getattr(other, name, None))
    ]


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, Recording) and isinstance(other, Recording):
        series = ("time_s", "angle_rad", "breaks_s")
        return all(np.array_equal(vars(one)[name], vars(other)[name]) for name in series)
    return bool(one == other)


def _plain(value: Any, whole: bool) -> Any:
    if isinstance(value, Attacker):
        return value.plain(whole)
    if isinstance(value, Recording) and whole:
        series = {"time_s": value.time_s.tolist(), "angle_rad": value.angle_rad.tolist()}
        series |= {"breaks_s": list(value.breaks_s)} if value.breaks_s else {}
        return series | {"nominal_frequency_hz": value.nominal_frequency_hz}
    if isinstance(value, Recording):
        frames = np.concatenate([value.time_s, value.angle_rad, value.breaks_s])
        digest = hashlib.sha256(frames.tobytes()).hexdigest()
        return {"source": Path(value.source).name, "frames": len(value.time_s), "sha256": digest}
    if isinstance(value, Curve) and value.times_s == (0.0,):
        return value.values[0]
    if isinstance(value, Told):
        return {name: _plain(field, whole) for name, field in value.items()}
    if isinstance(value, Frozen):
        shapes = {shape: name for name, shape in (*LOAD_SHAPES.items(), *SPOOF_SHAPES.items())}
        fields = {name: _plain(field, whole) for name, field in value}
        if isinstance(value, RandomSpoof):
            fields["odds"] = dict(value.odds)
        if isinstance(value, RealMachine) and not value.has_usual_governor:
            fields["governor"] = {"model": value.governor.model} | fields["governor"]
        return {"shape": shapes[type(value)]} | fields if type(value) in shapes else fields
    return list(value) if isinstance(value, tuple) else value


def _preset(env_id: str) -> Scenario:
    name = env_id.removeprefix("gym_gensync:")
    if name.startswith("GenSyncAttacker-"):
        raise ValueError(f"{name} is the attacker's side: name the id that it would attack")
    if name not in PRESETS:
        raise ValueError(unknown("environment", name, PRESETS))
    vars(preset := PRESETS[name]()).pop("_given", None)
    return preset


def _override(scenario: Scenario, changes: dict[str, Any], folder: Path) -> Scenario:
    recording = changes.get("recording")
    if isinstance(recording, str | os.PathLike):
        recording = {"path": recording}
    if isinstance(recording, Mapping):
        shared = {name: changes[name] for name in changes.keys() & {"nominal_frequency_hz"}}
        changes = changes | {"recording": _recording(shared | dict(recording), folder)}
    if "machine" in changes:
        changes = changes | {"machine": named_machine(changes["machine"], folder)}
    if is_attacker_file(changes.get("spoof")):
        changes = changes | {"spoof": folder / Path(changes["spoof"]).expanduser()}
    for name in SIGNALS:
        _warn_if_more_is_lost(name, getattr(scenario, name), changes.get(name))
    return scenario.replace(**changes) if changes else scenario


def _warn_if_more_is_lost(name: str, current: Any, given: Any) -> None:
    """A mapping builds a shape from the defaults, where it may be meant to change one field."""
    if not isinstance(given, Mapping) or given.keys() & {"shape", "times_s"}:
        return
    with contextlib.suppress(ValueError):
        if SIGNALS[name](given) != SIGNALS[name](with_fields_changed(current, given)):
            warnings.warn(
                f"{name}={dict(given)} is a new random shape with the defaults for all else, not a "
                f"change to this scenario's {current!r}: add shape='random' if that is meant, or "
                "else give the shape and all its fields",
                stacklevel=4,
            )


def _recording(fields: dict[str, Any], folder: Path) -> Recording:
    try:
        if "path" not in fields:
            return Recording(**fields)
        from gym_gensync.recordings.pmu import read_pmu

        return read_pmu(folder / Path(fields.pop("path")).expanduser(), **fields)
    except TypeError as error:
        raise ValueError(f"recording: {error}") from None
