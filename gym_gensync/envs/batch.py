"""A batch of episodes: the kernel and its memory. The single env is a batch of one."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.records import Array, Flags
from gym_gensync.envs import after_run, after_stop, kernel
from gym_gensync.envs.outputs import INFO_NAMES, Outputs
from gym_gensync.envs.packing import pack, plant_module
from gym_gensync.envs.slot import slot_layout
from gym_gensync.scenario.scenario import MOST_SLIP_RAD_S, Scenario
from gym_gensync.scenario.shapes import RandomSpoof
from gym_gensync.task.observation import OBSERVATION_NAMES
from gym_gensync.validation import unknown

MOST_SLOTS = 1 << 20
_PLACEMENT = ("phase_error_rad", "slip_rad_s")


class Truth(NamedTuple):
    phase_error_rad: Array
    slip_rad_s: Array


class Batch:
    """Slots whose episode has ended stand still until they are reset."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        if isinstance(size, bool) or not isinstance(size, int | np.integer):
            raise ValueError(f"num_envs must be a whole number, got {size!r}")
        if not 1 <= size <= MOST_SLOTS:
            raise ValueError(f"num_envs must be from 1 to {MOST_SLOTS:,}, got {size:,}")
        self.scenario, self.size = scenario, int(size)
        plant = plant_module(scenario)
        layout = slot_layout(plant)
        self.kernel = kernel.kernel_for(
            plant, after_run if scenario.after_close == "run" else after_stop
        )
        self._memory = layout.allocate(size)
        self._delay_line = np.zeros((size, scenario.latency_frames))
        self.arguments = (self._memory, *pack(scenario), self._delay_line)
        """What each of the kernel's functions takes first."""
        self._fields = layout.views(self._memory)
        self.info_names = INFO_NAMES[scenario.after_close]
        self._nowhere = np.full(2, np.nan)

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self.scenario, self.size), (self._memory, self._delay_line)

    def __setstate__(self, state: tuple[Array, Array]) -> None:
        self._memory[:], self._delay_line[:] = state

    def scale_spoof(self, share: float) -> None:
        """Shrink the random spoofs of episodes yet to begin, for a curriculum. 1 restores them."""
        spoof = self.scenario.spoof
        if isinstance(spoof, RandomSpoof):
            smaller = spoof.replace(size_rad=[share * size for size in spoof.size_rad])
            self.arguments[1][:] = pack(self.scenario.replace(spoof=smaller))[0]

    def field(self, name: str) -> NDArray[Any]:
        """A copy of one field of every slot, such as ``"grid.bus_angle"``."""
        return self._fields[name].flatten()[: self.size]

    def truth(self) -> Truth:
        phase = self.field("grid.follower_angle") - self.field("grid.bus_angle")
        slip = self.field("grid.follower_speed") - self.field("grid.bus_speed")
        return Truth(wrap(phase), slip)

    def outputs(self) -> Outputs:
        return Outputs(
            np.empty((self.size, len(OBSERVATION_NAMES)), np.float32),
            np.empty((1 + len(self.info_names), self.size)),
            np.empty((3, self.size), np.bool_),
        )

    def seed(self, slots: ArrayLike, seeds: Sequence[int]) -> None:
        """Restart these slots' sequences of episodes. Seeds count modulo 2⁶⁴."""
        place = np.divmod(slots, self._memory.shape[2])
        self._fields["seed"][place] = np.array([int(seed) % 2**64 for seed in seeds], np.uint64)
        self._fields["episode"][place] = 0

    def reset(self, chosen: Flags, out: Outputs, placed: Array | None = None) -> None:
        """Begin the next episode of the chosen slots, and write their rows of ``out``."""
        placed = self._nowhere if placed is None else placed
        self.kernel.reset(*self.arguments, chosen, chosen, placed, *out)

    def report(self, out: Outputs) -> None:
        """Write every slot's rows of ``out``, and change nothing."""
        everyone = np.ones(self.size, np.bool_)
        self.kernel.reset(*self.arguments, ~everyone, everyone, self._nowhere, *out)

    def step(self, actions: ArrayLike) -> tuple[Outputs, int]:
        """New outputs, and how many slots have ended."""
        checked = as_actions(actions, (self.size, 2))
        out = self.outputs()
        ended = self.kernel.step(*self.arguments, checked, *out)
        if ended == kernel.BAD_ACTION:
            row = int(np.flatnonzero(~np.isfinite(checked).all(axis=1))[0])
            raise ValueError(f"actions must be finite, got {checked[row].tolist()} for env {row}")
        return out, ended


def as_actions(actions: ArrayLike, shape: tuple[int, ...]) -> Array:
    try:
        given = np.asarray(actions)
    except ValueError:
        given = np.asarray(None)
    if given.dtype.kind not in "fiub":
        raise ValueError(f"an action must be an array of numbers, got {repr(actions)[:60]}")
    if given.shape != shape:
        raise ValueError(f"expected an action of shape {shape}, got shape {given.shape}")
    return given.astype(np.float64, order="C")


def placement(options: Mapping[str, Any] | None) -> Array | None:
    """``reset``'s options as a phase error and a slip, with NaN for what is left to chance."""
    if not options:
        return None
    for name, value in options.items():
        if name not in _PLACEMENT:
            raise ValueError(unknown("reset option", name, _PLACEMENT))
        if not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise ValueError(f"the reset option {name} must be a finite number, got {value!r}")
        if abs(float(value)) > MOST_SLIP_RAD_S:
            raise ValueError(f"the reset option {name} must lie within ±{MOST_SLIP_RAD_S:g}")
    return np.array([options.get(name, np.nan) for name in _PLACEMENT], np.float64)
