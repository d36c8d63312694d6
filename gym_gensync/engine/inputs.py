"""What callers pass to an env, checked and put in the form that the kernel reads."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gym_gensync.arrays import Array, Flags
from gym_gensync.plant.second_order import MOST_SLIP_RAD_S
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.spoof import MOST_SPOOF_RAD
from gym_gensync.validation import unknown

PLACEMENT = ("phase_error_rad", "slip_rad_s", "voltage_error_pu")


def _as_numbers(given: ArrayLike, what: str) -> Array:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{what} must be an array of numbers, got {repr(given)[:60]}")
    return array.astype(np.float64, order="C")


def as_actions(actions: ArrayLike, shape: tuple[int, ...]) -> Array:
    checked = _as_numbers(actions, "an action")
    if checked.shape != shape:
        raise ValueError(f"expected an action of shape {shape}, got shape {checked.shape}")
    return checked


def refuse_infinite(actions: Array) -> Array:
    """One action or a batch of them, if it is finite."""
    for row in np.flatnonzero(~np.isfinite(actions).all(axis=-1)):
        if actions.ndim == 1:
            raise ValueError(f"an action must be finite, got {actions.tolist()}")
        raise ValueError(f"actions must be finite, got {actions[row].tolist()} for env {row}")
    return actions


def as_spoofs(spoof_rad: ArrayLike, slots: int) -> Array:
    """A spoof for each slot, from one number or that many."""
    checked = _as_numbers(spoof_rad, "spoof_rad")
    if checked.shape not in ((), (slots,)):
        raise ValueError(f"spoof_rad must be one number or {slots}, got shape {checked.shape}")
    if not (np.abs(checked) <= MOST_SPOOF_RAD).all():
        raise ValueError(f"spoof_rad must be finite and within ±{MOST_SPOOF_RAD:g}")
    return np.broadcast_to(checked, slots)


def as_mask(mask: Any, slots: int, name: str) -> Flags:
    if not (isinstance(mask, np.ndarray) and mask.dtype == np.bool_):
        raise ValueError(f"{name} must be a NumPy array of booleans")
    if mask.shape != (slots,):
        raise ValueError(f"{name} must have shape ({slots},), got {mask.shape}")
    return mask.copy()


def placement(options: Mapping[str, Any] | None, scenario: Scenario) -> Array | None:
    """``reset``'s options in the order of ``PLACEMENT``, with NaN for what is left to chance."""
    if not options:
        return None
    limits = {"phase_error_rad": MOST_SLIP_RAD_S} | scenario.plant_model.start_limits(scenario)
    for name, value in options.items():
        if name not in limits:
            raise ValueError(unknown("reset option", name, limits))
        if not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise ValueError(f"the reset option {name} must be a finite number, got {value!r}")
        if abs(float(value)) > limits[name]:
            raise ValueError(f"the reset option {name} must lie within ±{limits[name]:.4g}")
    return np.array([options.get(name, np.nan) for name in PLACEMENT], np.float64)
