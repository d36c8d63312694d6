"""Whether a scenario suits its plant, and which of its keywords would have no effect.

Each part checks its own keywords where it declares them. ``scenario`` is always a ``Scenario``,
which imports this module.
"""

import math
import warnings
from collections.abc import Iterable
from typing import Any

from gym_gensync.plant.conditions import Needs
from gym_gensync.plant.load import StepLoad, load_limits
from gym_gensync.scenario.registry import OUTSIDE, SENSORS, plant_needed

# Assumed: a real bus takes about this long to wander away from its own past.
_LEAST_DECOY_ROOM_S = 120.0
# From the default starts, the oracle needs up to this long, beside the time that a real
# machine's setter takes to undo the slip.
_CLOSING_S = 15.0


def check_with_plant(scenario: Any) -> None:
    """Raise a ``ValueError`` that names the first conflict."""
    plant, known = scenario.plant_model, scenario.known_fields()
    for name, value in scenario:
        if (lacking := _lacking_plant(scenario, name)) and value != known[name].default:
            raise ValueError(f"{name} has no effect with plant={plant.name!r}: it needs {lacking}")
    for name in plant.unused_fields(scenario):
        # The id of real machines has the island's load ready, whichever its bus.
        if getattr(scenario, name) not in (known[name].default, StepLoad()):
            where = " on this bus: it needs grid='island'" if "load" in name else ""
            raise ValueError(f"{name} has no effect with plant={plant.name!r}{where}")
    if scenario.after_close == "run" and not plant.runs_past_contact:
        raise ValueError(f"after_close='run': plant={plant.name!r} has no joined model")
    plant.check(scenario)
    for name, most in plant.start_limits(scenario).items():
        if max(map(abs, getattr(scenario, f"start_{name}") or [0])) > most:
            raise ValueError(f"start_{name} must lie within ±{most:.4g}")
    if not callable(scenario.load):
        _check_load(scenario)


def _lacking_plant(scenario: Any, name: str) -> str | None:
    needed = None if _sensor_switch(name) else plant_needed(name, scenario.plant)
    return needed and f"plant={needed!r}"


def _sensor_switch(name: str) -> str | None:
    """The keyword that fits the sensor from outside whose keyword this is, if there is one."""
    owners = (own for own in SENSORS.values() if name in own.parameters.model_fields)
    return next((own.name for own in owners), None) if name in OUTSIDE else None


def _check_load(scenario: Any) -> None:
    low, high, *_ = load_limits(scenario.load)
    if low < 0:
        raise ValueError(f"load must not be negative, but reaches {low:.4g} pu")
    high = max(high, scenario.mean_load_pu)
    most = scenario.plant_model.greatest_load_pu(scenario)
    if high >= most:
        raise ValueError(
            f"the leader cannot carry a load of {high:.4g} pu: its limit is {most:.4g} pu"
        )


def warn_of_idle_keywords(scenario: Any, names: Iterable[str]) -> None:
    """Warn of each of these that would have no effect. One that turns a thing off is never idle."""
    for name in sorted(name for name in names if getattr(scenario, name)):
        if what := _lacking(scenario, name):
            warnings.warn(f"{name} has no effect on the simulation: it needs {what}", stacklevel=3)


def _lacking(scenario: Any, name: str) -> str | None:
    if (switch := _sensor_switch(name)) and SENSORS[switch] not in scenario.sensors:
        return f"{switch}=True"
    for mark in scenario.known_fields()[name].metadata:
        # What controllers are told can give a keyword an effect through them.
        if isinstance(mark, Needs) and not (mark.holds(scenario) or mark.holds(scenario.as_told)):
            return mark.what
    return _lacking_plant(scenario, name)


def warn_of_short_recording(scenario: Any) -> None:
    """A machine needs time to close, and a decoy needs a window that is unlike the true one."""
    if scenario.recording is None:
        return
    window_s, needed_s = scenario.window_s, _CLOSING_S  # The window reads the whole recording.
    if machine := scenario.machine:
        pace = machine.speed_rate_pu_s * 2 * math.pi * scenario.nominal_frequency_hz
        needed_s += max(map(abs, scenario.start_slip_rad_s)) / pace
    if window_s < min(needed_s, scenario.horizon_s):
        warnings.warn(
            f"the recording's longest stretch is {window_s:.1f} s, which is too short for this "
            f"machine to be sure of closing: it must be about {needed_s:.0f} s for the fastest "
            "controllers, and two minutes for a relay, unless start_slip_rad_s and "
            "start_phase_error_rad are near zero",
            stacklevel=2,
        )
    if not scenario.has_decoy:
        return
    spare = [end - start - window_s for start, end in scenario.recording.stretches()]
    if (room_s := sum(max(each, 0.0) for each in spare)) < _LEAST_DECOY_ROOM_S:
        warnings.warn(
            f"the recording has only {room_s:.0f} s to spare beyond the horizon, so a decoy is "
            "much like the true bus and controllers will look safer than they are: shorten "
            f"horizon_s or use a longer recording, until {_LEAST_DECOY_ROOM_S:g} s are spare",
            stacklevel=2,
        )
