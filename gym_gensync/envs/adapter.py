"""What the single env and the two vector envs have in common."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from gym_gensync.arrays import Array, Flags
from gym_gensync.engine.batch import Batch
from gym_gensync.engine.inputs import as_mask, as_spoofs
from gym_gensync.engine.outputs import TERMINATED, TRUNCATED, Outputs
from gym_gensync.envs.display import render_fps
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.certifier import warn_of_limits
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import OBSERVATION_NAMES
from gym_gensync.task.spaces import ACTION_NAMES, Spaces

Seeds = int | Sequence[int | None] | None

# Stable-Baselines3 saves a model's action space whole, so this attribute of the space tells from
# the zip that the model was trained behind the shield.
_SHIELDED = "gym_gensync_shield"


def action_box(spaces: Spaces, shielded: bool = False) -> Box:
    box = Box(-1.0, 1.0, (len(spaces.action_names),), np.float32)
    if shielded:
        setattr(box, _SHIELDED, True)
    return box


def is_shielded(action_space: Space[Any]) -> bool:
    return hasattr(action_space, _SHIELDED)


def observation_box(spaces: Spaces) -> Space[Any]:
    return Box(*spaces.observation_bounds)


def attacked_scenario(env_id: str, fields: dict[str, Any]) -> Scenario:
    """The scenario of an id and ``gym.make``'s keywords, with its spoof left to an attacker."""
    if "spoof" in fields:
        raise ValueError("the attacker takes the place of the spoof: leave spoof= out")
    overrides = fields | {"spoof": "none"}
    scenario = resolve_scenario(env_id, overrides.pop("scenario", None), **overrides)
    if not scenario.spoofed_pmus:
        raise ValueError("spoofed_pmus is 0, so the attacker would hold no PMU")
    return scenario


class Adapter:
    """Presents a ``Batch`` as an environment."""

    metadata: dict[str, Any]
    action_names: tuple[str, ...] = ACTION_NAMES
    observation_names: tuple[str, ...] = OBSERVATION_NAMES
    _started = False

    def _open(self, scenario: Scenario, size: int) -> None:
        self._scenario, self.batch = scenario, Batch(scenario, size)
        if scenario.shield:
            warn_of_limits(Nominal.of(scenario), "the shield")
        self.action_names = self.batch.spaces.action_names
        self.observation_names = self.batch.spaces.observation_names

    @property
    def scenario(self) -> Scenario:
        """Assign to it, and each slot takes the new scenario when it is next reset."""
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            raise ValueError(f"scenario: expected a Scenario, got {repr(scenario)[:60]}")
        scenario = resolve_scenario("", scenario)
        if Spaces.of(scenario) != self.batch.spaces:
            raise ValueError("that scenario has another action or observation: make a new env")
        if scenario.shield != self.scenario.shield:
            raise ValueError("an env cannot gain or lose the shield: make a new env")
        if scenario.shield:
            warn_of_limits(Nominal.of(scenario), "the shield")
        self._schedule(scenario)
        self._scenario = scenario
        self.metadata = self.metadata | {"render_fps": render_fps(scenario)}

    def _schedule(self, scenario: Scenario) -> None:
        """Prepare for the next resets to use this scenario."""

    def set_spoof(self, spoof_rad: ArrayLike, where: Flags | None = None) -> None:
        """Replace the scenario's spoof from the next step on, until it is set again or a reset.

        It is carried by the PMUs that the episode has drawn to be spoofed.

        Args:
            spoof_rad: The false angle: one number, or one for each slot.
            where: Which slots to change, by default all. One whose episode has ended is left out.
        """
        size = self.batch.size
        if not self._started:
            raise ResetNeeded("no episode has begun: call reset() before set_spoof()")
        if not self.batch.scenario.spoofed_pmus:
            raise ValueError("spoofed_pmus is 0, so no PMU would carry the spoof")
        chosen = np.ones(size, np.bool_) if where is None else as_mask(where, size, "where")
        self.batch.set_spoof(as_spoofs(spoof_rad, size), chosen)


class VectorAdapter(Adapter):
    """Slot i behaves as a single env seeded with ``seed + i``."""

    def _open(self, scenario: Scenario, size: int, max_episode_steps: int | None = None) -> None:
        unlimited = max_episode_steps in (None, -1)
        if not (unlimited or _is_natural(max_episode_steps, 1)):
            raise ValueError(f"max_episode_steps must be positive or -1, got {max_episode_steps}")
        super()._open(scenario, size)
        self.batch.limit_steps(None if unlimited else max_episode_steps)

    def _schedule(self, scenario: Scenario) -> None:
        if scenario.after_close != self.scenario.after_close:
            raise ValueError(
                "a vector env cannot change after_close, since its slots would then have different "
                "keys in their info: make a new env"
            )
        self.batch.change_scenario(scenario)

    def _seed_slots(self, seed: Seeds, chosen: Flags) -> None:
        """Seed the chosen slots. One with no seed yet gets its own from the operating system."""
        size = self.batch.size
        seeds: Sequence[int | None]
        if seed is None:
            seeds = ()
        elif isinstance(seed, Sequence | np.ndarray):
            if len(seed) != size:
                raise ValueError(f"expected {size} seeds, got {len(seed)}")
            seeds = seed
        elif _is_natural(seed, 0):
            seeds = range(int(seed), int(seed) + size)
        else:
            seeds = [seed]
        given = {slot: value for slot, value in enumerate(seeds) if value is not None}
        for value in () if isinstance(seeds, range) else given.values():
            if not _is_natural(value, 0):
                raise ValueError(f"a seed must be a whole number from 0, got {value!r}")
        if not self._started:
            entropy = np.random.default_rng().integers(2**63, size=size)
            self.batch.seed(np.arange(size), entropy.tolist())
        if slots := [slot for slot in given if chosen[slot]]:
            self.batch.seed(slots, [given[slot] for slot in slots])

    def _reset_slots(self, chosen: Flags, out: Outputs, placed: Array | None = None) -> None:
        self.batch.reset(chosen, out, placed)
        self._started = True

    def _require_started(self) -> None:
        if not self._started:
            raise ResetNeeded("no episode has begun: call reset() before step()")

    def _step_slots(self, actions: ArrayLike) -> tuple[Outputs, Flags | None]:
        """The outputs, and the slots whose episode has ended or been cut, if there are any."""
        self._require_started()
        out, ended = self.batch.step(actions)
        limit = self.batch.step_limit
        if limit is not None and (late := self.batch.field("steps") >= limit).any():
            out.flags[TRUNCATED] |= late
            ended = True
        return out, out.flags[TERMINATED] | out.flags[TRUNCATED] if ended else None


def _is_natural(value: object, least: int) -> bool:
    return isinstance(value, numbers.Integral) and int(value) >= least
