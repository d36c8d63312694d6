"""What callers pass to an env, checked and put in the form that the kernel reads."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gym_gensync.arrays import Array, Flags
from gym_gensync.sensors.spoof import MOST_SPOOF_RAD
from gym_gensync.task.spaces import Spaces

FLOATS = (np.dtype(np.float32), np.dtype(np.float64))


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


def chosen_actions(choices: ArrayLike, spaces: Spaces, slots: tuple[int, ...]) -> Array:
    """The continuous actions for the numbers of discrete ones, which have the shape ``slots``."""
    table = spaces.choice_actions
    if type(choices) in (int, np.int64) and not slots and 0 <= choices < len(table):  # type: ignore[operator]
        return np.asarray(table[choices])  # type: ignore[index]
    checked = _as_numbers(choices, "an action")
    if checked.shape not in (slots, (*slots, 1)):
        wanted = f"{slots[0]} numbers" if slots else "one number"
        raise ValueError(f"with actions='discrete', expected {wanted}, got shape {checked.shape}")
    if (wrong := (checked != np.floor(checked)) | (checked < 0) | (checked >= len(table))).any():
        listed = ", ".join(f"{number} ({name})" for number, name in enumerate(spaces.choices))
        raise ValueError(f"a discrete action is one of {listed}: got {checked[wrong][0]:g}")
    return table[checked.reshape(slots).astype(np.intp)]


def continuous_actions(actions: ArrayLike, spaces: Spaces, slots: tuple[int, ...] = ()) -> Array:
    """An action of either form, or one for each slot, as the kernel takes it."""
    if spaces.discrete:
        return chosen_actions(actions, spaces, slots)
    return as_actions(actions, (*slots, len(spaces.action_names)))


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
