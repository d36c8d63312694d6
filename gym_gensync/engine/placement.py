"""The options of ``reset``: where the follower starts, and the episode's spoof."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.plant.interface import MOST_SLIP_RAD_S
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.draws import START_OPTIONS
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.spoof import MOST_SPOOF_RAD
from gym_gensync.validation import unknown

OPTIONS = (*START_OPTIONS, "spoof")
_SEQUENCES = (list, tuple, np.ndarray)


class Placement(NamedTuple):
    numbers: Array
    """A row for each slot or one for all, with each of ``OPTIONS``. NaN leaves it to chance."""
    scenarios: tuple[tuple[Scenario, list[int]], ...] = ()
    """For each spoof that is no number, the scenario that has it and the slots that get it."""


NOT_PLACED = Placement(np.full((1, len(OPTIONS)), np.nan))


def placement(
    options: Mapping[str, Any] | None, scenario: Scenario, slots: int | None = None
) -> Placement:
    """Check the options. Given a number of ``slots``, each can also be a list with that length."""
    if not options:
        return NOT_PLACED
    limits = {"phase_error_rad": MOST_SLIP_RAD_S} | scenario.plant_model.start_limits(scenario)
    limits["spoof"] = MOST_SPOOF_RAD
    placed, others = np.full((slots or 1, len(OPTIONS)), np.nan), {}
    for name, given in options.items():
        if name not in limits:
            raise ValueError(unknown("reset option", name, limits))
        for row, value in _by_slot(name, given, slots):
            if name == "spoof" and _needs_a_scenario(value, scenario):
                key = value if isinstance(value, str | numbers.Real) else id(value)
                if key not in others:
                    others[key] = (_with_spoof(scenario, value), list[int]())
                others[key][1].extend(range(len(placed)) if isinstance(row, slice) else [row])
            else:
                placed[row, OPTIONS.index(name)] = _checked(name, value, limits[name])
    return Placement(placed, tuple(others.values()))


def side_by_side(places: list[Placement]) -> Placement:
    """One for a vector env, from that of each of its slots."""
    others = [(own, [slot]) for slot, each in enumerate(places) for own, _ in each.scenarios]
    return Placement(np.concatenate([each.numbers for each in places]), tuple(others))


def _by_slot(name: str, given: Any, slots: int | None) -> list[tuple[int | slice, Any]]:
    """The values, each with the slots that it is for. None leaves a slot to the scenario."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if slots is None or not isinstance(given, _SEQUENCES) or (name == "spoof" and _is_pair(given)):
        return [] if given is None and name == "spoof" else [(slice(None), given)]
    if len(given) != slots:
        raise ValueError(f"the reset option {name} must be one value or {slots}, got {len(given)}")
    return [(slot, value) for slot, value in enumerate(given) if value is not None]


def _is_pair(given: Any) -> bool:
    """Whether it is the times and the values of one spoof, and not a spoof for each of two."""
    return len(given) == 2 and all(
        isinstance(part, _SEQUENCES) and all(isinstance(each, numbers.Real) for each in part)
        for part in given
    )


def _needs_a_scenario(spoof: Any, scenario: Scenario) -> bool:
    if not scenario.spoofed_pmus:
        raise ValueError("spoofed_pmus is 0, so no PMU would carry the spoof")
    is_number = isinstance(spoof, numbers.Real) and not isinstance(spoof, bool)
    return not is_number or isinstance(scenario.spoof, Attacker)


def _with_spoof(scenario: Scenario, spoof: Any) -> Scenario:
    try:
        return resolve_scenario("", scenario, spoof=spoof)
    except ValueError as error:
        raise ValueError(f"the reset option {error}") from None


def _checked(name: str, value: Any, limit: float) -> float:
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise ValueError(f"the reset option {name} must be a finite number, got {repr(value)[:60]}")
    if abs(float(value)) > limit:
        raise ValueError(f"the reset option {name} must lie within ±{limit:.4g}")
    return float(value)
