"""Signals given as points or as functions of time."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from gym_gensync.arrays import Array
from gym_gensync.validation import Frozen, unknown

MOST_POINTS = 2_000_000
_FIRST_GRID_S = 0.02
_FINEST_GRID_S = 1e-7
_TOLERANCE = 1e-7


class Curve(Frozen):
    """Points joined by straight lines and held at both ends. A repeated time makes a jump."""

    times_s: tuple[float, ...]
    """The time of each point, in seconds. The times must not decrease."""
    values: tuple[float, ...]
    """The value at each point, in pu for a load and in rad for a spoof."""

    @field_validator("times_s", "values", mode="plain")
    @classmethod
    def _finite_series(cls, given: Any) -> tuple[float, ...]:
        if hasattr(given, "__len__") and len(given) > MOST_POINTS:
            raise ValueError(f"{len(given):,} points are more than the limit of {MOST_POINTS:,}")
        try:
            series = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise ValueError("expected a list of numbers") from None
        if series.ndim != 1 or not series.size:
            raise ValueError("expected a flat list of at least one number")
        if not np.isfinite(series).all():
            raise ValueError(f"entry {np.flatnonzero(~np.isfinite(series))[0]} is not finite")
        return tuple(series.tolist())

    @model_validator(mode="after")
    def _times_match_and_rise(self) -> Self:
        if len(self.times_s) != len(self.values):
            raise ValueError(f"{len(self.times_s)} times do not match {len(self.values)} values")
        backwards = np.flatnonzero(np.diff(self.times_s) < 0)
        if backwards.size:
            raise ValueError(f"times must not decrease, but do at entry {backwards[0] + 1}")
        return self

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self

    def __repr_args__(self) -> Any:
        return super().__repr_args__() if len(self.values) <= 8 else [("points", len(self.values))]

    def at(self, time_s: float) -> float:
        """Return the value at one time.

        Args:
            time_s: The time since the start of the episode, in seconds.
        """
        return float(np.interp(time_s, self.times_s, self.values))

    def rows(self) -> Array:
        """Return an array with a row of time and value for each point."""
        return np.column_stack([self.times_s, self.values])


def constant(value: float) -> Curve:
    if not math.isfinite(value):
        raise ValueError(f"must be finite, got {value}")
    return Curve(times_s=[0.0], values=[value])


def tabulate(function: Callable[[float], float], end_s: float) -> Curve:
    """Sample a function of time, halving every interval until straight lines follow it to 1e-7."""
    intervals = math.ceil(end_s / _FIRST_GRID_S)
    if intervals > MOST_POINTS // 2:
        raise ValueError(f"a function of time can cover {MOST_POINTS // 2 * _FIRST_GRID_S:g} s")
    times = np.arange(intervals + 1, dtype=float) * _FIRST_GRID_S
    values = _sample(function, times)
    unsure = np.arange(intervals)
    while unsure.size:
        if times.size + unsure.size > MOST_POINTS:
            raise ValueError(f"the function is too rough to follow with {MOST_POINTS:,} points")
        middle = 0.5 * (times[unsure] + times[unsure + 1])
        sampled = _sample(function, middle)
        bent = np.abs(sampled - 0.5 * (values[unsure] + values[unsure + 1])) > _TOLERANCE
        bent &= middle - times[unsure] > _FINEST_GRID_S
        split = unsure[bent]
        times = np.insert(times, split + 1, middle[bent])
        values = np.insert(values, split + 1, sampled[bent])
        left = split + np.arange(split.size)
        unsure = np.column_stack([left, left + 1]).ravel()
    corner = np.abs(np.diff(np.diff(values) / np.diff(times))) > 1e-11
    keep = np.concatenate([[True], corner, [True]])
    return Curve(times_s=times[keep], values=values[keep])


def _sample(function: Callable[[float], float], times: Array) -> Array:
    values = np.empty(times.size)
    for index, time in enumerate(times.tolist()):
        try:
            value: Any = function(time)
        except Exception as error:
            raise ValueError(f"the function raised {error!r} at t = {time:g} s") from error
        is_number = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
        if not (is_number and math.isfinite(value)):
            raise ValueError(f"the function gave {value!r} at t = {time:g} s, not a finite number")
        values[index] = value
    return values


def as_signal(given: Any, shapes: Mapping[str, Callable[..., Any]]) -> Any:
    """A load or a spoof from any of its forms. ``shapes`` builds each built-in one by its name."""
    classes = tuple(shape for shape in shapes.values() if isinstance(shape, type))
    if isinstance(given, classes) or (callable(given) and not isinstance(given, type)):
        return given
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return constant(float(given))
    if isinstance(given, str):
        given = {"shape": given}
    if isinstance(given, Mapping):
        fields = dict(given)
        shape = str(fields.pop("shape", "curve" if "times_s" in fields else "random"))
        if shape not in shapes:
            raise ValueError(unknown("shape", shape, shapes))
        return shapes[shape](**fields)
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
        return Curve(times_s=given[0], values=given[1])
    raise ValueError(
        "expected a number, a function of time, a (times, values) pair or a built-in shape, "
        f"got {repr(given)[:60]}"
    )
