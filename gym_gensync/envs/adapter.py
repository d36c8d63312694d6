"""What the single env and the two vector envs have in common."""

import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from gym_gensync.arrays import Flags, Observations
from gym_gensync.engine.batch import as_seeds
from gym_gensync.engine.inputs import as_mask, as_spoofs, chosen_actions
from gym_gensync.engine.mixed_batch import MixedBatch
from gym_gensync.engine.outputs import TERMINATED, TRUNCATED, Outputs
from gym_gensync.engine.placement import NOT_PLACED, Placement
from gym_gensync.engine.saved import EnvState, check_fits, restore, save
from gym_gensync.envs.display import Display, render_fps
from gym_gensync.envs.spec import GenSyncSpec
from gym_gensync.scenario.files import GivenScenario, resolve_scenario
from gym_gensync.scenario.scenario import Scenario, field_named
from gym_gensync.sensors.observation import OBSERVATION_NAMES
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.obstacles import warn_of_limits
from gym_gensync.task.spaces import ACTION_NAMES, Spaces
from gym_gensync.validation import UnknownArgument, unknown_field

Seeds = int | Sequence[int | None] | None


def made_scenario(
    env_id: str, scenario: GivenScenario, overrides: dict[str, Any], attacked: bool = False
) -> Scenario:
    """``resolve_scenario`` for an env's keywords.

    TorchRL probes for keywords, and looks for "unexpected keyword argument" in the error.
    """
    for name in overrides:
        if not field_named(name):
            raise UnknownArgument(
                f"{unknown_field('argument', name, Scenario.known_fields())} (the env got an "
                f"unexpected keyword argument {name!r})"
            )
    return resolve_scenario(env_id, scenario, attacked, **overrides)


def refuse_spoof(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords or the reset options of an env with an attacker, if they name no spoof."""
    if given.keys() & {"spoof", "spoof_deg"}:
        raise ValueError("the attacker takes the place of the spoof: leave spoof= out")
    return given


def attacked_scenario(env_id: str, fields: dict[str, Any]) -> Scenario:
    """The scenario of an id and ``gym.make``'s keywords, with its spoof left to an attacker."""
    overrides = refuse_spoof(fields) | {"spoof": "none"}
    scenario = made_scenario(env_id, overrides.pop("scenario", None), overrides, attacked=True)
    if not scenario.spoofed_pmus:
        raise ValueError("spoofed_pmus is 0, so the attacker would hold no PMU")
    return scenario


def _warn_of_shield(scenario: Scenario) -> None:
    if scenario.shield:
        warn_of_limits(Nominal.of(scenario), "the shield", scenario.shield == "hold")


class Adapter:
    """Presents a ``MixedBatch`` as an environment."""

    metadata: dict[str, Any]
    action_names: tuple[str, ...] = ACTION_NAMES
    """The name of each entry of a continuous action, in order."""
    observation_names: tuple[str, ...] = OBSERVATION_NAMES
    """The name of each entry of the observation, in order."""
    choice_names: tuple[str, ...] = tuple(Spaces().choices)
    """The name of each action with ``actions="discrete"``, in the order of their numbers."""
    _started = False
    _spec: EnvSpec | None = None
    _display: Display | None = None

    def _open(self, scenario: Scenario, size: int, *, threads: int = 1) -> None:
        self._scenario, self.batch = scenario, MixedBatch(scenario, size, threads)
        _warn_of_shield(scenario)
        self._name_entries(self.batch.spaces)

    def _name_entries(self, spaces: Spaces) -> None:
        self.action_names, self.choice_names = spaces.action_names, tuple(spaces.choices)
        self.observation_names = spaces.whole.observation_names

    @property
    def spec(self) -> EnvSpec | None:
        """The Gymnasium spec that the env was made from, or None if it was built directly.

        Its ``max_episode_steps`` is the horizon, unless a ``TimeLimit`` has been added.
        """
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        steps = self.batch.step_limit or self.scenario.horizon_steps
        self._spec = spec and GenSyncSpec.of(spec, steps)

    @property
    def scenario(self) -> Scenario:
        """The env's scenario. One that is assigned takes effect at each slot's next reset.

        The new one must have the same action, observation, ``info`` and ``shield``, and in a vector
        env the same ``after_close``. An attacker's env refuses any assignment.
        """
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            raise ValueError(f"scenario: expected a Scenario, got {repr(scenario)[:60]}")
        scenario = resolve_scenario("", scenario)
        if Spaces.of(scenario) != self.batch.spaces:
            raise ValueError("that scenario has another action or observation: make a new env")
        if scenario.shield != self.scenario.shield:
            raise ValueError("an env cannot gain or lose the shield, or change it: make a new env")
        if scenario.info != self.scenario.info:
            raise ValueError("that scenario has another kind of info: make a new env")
        _warn_of_shield(scenario)
        self._schedule(scenario)
        self._scenario, self.spec = scenario, self.spec
        self.metadata = self.metadata | {"render_fps": render_fps(scenario)}

    def _schedule(self, scenario: Scenario) -> None:
        """Prepare for the next resets to use this scenario."""

    def set_spoof(self, spoof_rad: ArrayLike, where: Flags | None = None) -> None:
        """Replace the scenario's spoof from the next step on, until it is set again or a reset.

        It is carried by the PMUs that the episode has drawn to be spoofed.

        Args:
            spoof_rad: The false angle, in rad: one number, or one for each slot.
            where: A Boolean mask of the slots to change, by default all. A slot whose episode has
                ended is left out.

        Raises:
            ResetNeeded: If no episode has begun.
            ValueError: If no PMU is spoofed, or the scenario's spoof is a learned attacker.
        """
        size = self.batch.size
        if not self._started:
            raise ResetNeeded("no episode has begun: call reset() before set_spoof()")
        if not self.batch.scenario.spoofed_pmus:
            raise ValueError("spoofed_pmus is 0, so no PMU would carry the spoof")
        chosen = np.ones(size, np.bool_) if where is None else as_mask(where, size, "where")
        self.batch.set_spoof(as_spoofs(spoof_rad, size), chosen)

    def get_state(self) -> EnvState:
        """Return a snapshot of every slot's episode, the truth included, for ``set_state``.

        Raises:
            ResetNeeded: If no episode has begun.
        """
        if not self._started:
            raise ResetNeeded("no episode has begun: call reset() before get_state()")
        return save(self.batch, self._scenario)

    def _restore(self, state: EnvState, seed: Seeds, chosen: Flags) -> None:
        check_fits(state, self._scenario, self.batch)
        if not (self._started or chosen.all()):
            raise ResetNeeded("no episode has begun, so the state must go to every slot")
        seeds = None if seed is None else _listed_seeds(seed, self.batch.size)
        if isinstance(seeds, list) and None in seeds:
            raise ValueError("set_state needs a seed for every slot, or for none")
        if seeds is not None and self._scenario.recording is not None:
            warnings.warn("a recorded bus cannot be redrawn, so its future stays", stacklevel=3)
        if self._scenario is not self.batch.scenario:
            self.batch.change_scenario(self._scenario)
        restore(self.batch, state, chosen, seeds)  # type: ignore[arg-type]
        self._started = True
        if self._display:
            self._display.forget()


class VectorAdapter(Adapter):
    """Slot i behaves as a single env seeded with ``seed + i``."""

    def _open(
        self, scenario: Scenario, size: int, max_episode_steps: int | None = None, threads: int = 1
    ) -> None:
        unlimited = max_episode_steps in (None, -1)
        if not (unlimited or _is_natural(max_episode_steps, 1)):
            raise ValueError(f"max_episode_steps must be positive or -1, got {max_episode_steps}")
        super()._open(scenario, size, threads=threads)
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
        seeds = () if seed is None else _listed_seeds(seed, size)
        if not self._started:
            self.batch.seed(np.arange(size), np.random.default_rng().integers(2**63, size=size))
        if isinstance(seeds, range):
            self.batch.seed(np.flatnonzero(chosen), as_seeds(seeds)[chosen])
        elif slots := [slot for slot, own in enumerate(seeds) if own is not None and chosen[slot]]:
            self.batch.seed(slots, [seeds[slot] for slot in slots])  # type: ignore[misc]

    def _reset_slots(self, chosen: Flags, out: Outputs, placed: Placement = NOT_PLACED) -> None:
        self.batch.reset(chosen, out, placed)
        self._started = True

    def set_state(
        self, state: EnvState, seed: Seeds = None, where: Flags | None = None
    ) -> Observations:
        """Go on from a saved state.

        Args:
            state: What ``get_state`` returned, here or in any env with the same scenario. It has as
                many slots as this env, or one, which is then copied to each.
            seed: If it is given, slot i draws all that is still to come again, from ``seed + i`` or
                from entry i of a list. Otherwise the future is that of the saved episode.
            where: A Boolean mask of the slots to change, by default all.

        Returns:
            The observations, with a row for each slot.

        Raises:
            ValueError: If the state has another scenario, version or number of slots.
        """
        size = self.batch.size
        chosen = np.ones(size, np.bool_) if where is None else as_mask(where, size, "where")
        self._restore(state, seed, chosen)
        out = self.batch.report()
        if self._display:
            self._display.record(self.batch, out)
        return out.observations

    def ended_slots(self) -> Flags:
        """Return a mask of the slots whose episode is over, and that have not been reset since."""
        ended, limit = self.batch.field("running") == 0, self.batch.step_limit
        return np.asarray(ended if limit is None else ended | (self.batch.field("steps") >= limit))

    def _get_for_all(self, name: str) -> list[Any]:
        """What ``get_attr`` gives for each slot."""
        if name == "np_random_seed" and self._started:
            return list(self.batch.field("seed").astype(np.uint64).tolist())
        return [getattr(self, name)] * self.batch.size

    def _set_for_all(self, name: str, values: Sequence[Any]) -> None:
        """What ``set_attr`` does with a value for each slot."""
        alike = len(values) == self.batch.size and all(
            each is values[0] or each == values[0] for each in values
        )
        if name != "scenario" or not alike:
            raise AttributeError(
                f"cannot set {name!r} there: only 'scenario' can be set, for all slots at once. "
                "reset(options=…) gives each slot a spoof and a start of its own"
            )
        self.scenario = values[0]

    def _require_started(self) -> None:
        if not self._started:
            raise ResetNeeded("no episode has begun: call reset() before step()")

    def _step_slots(self, actions: ArrayLike) -> tuple[Outputs, Flags | None]:
        """The outputs, and the slots whose episode has ended or been cut, if there are any."""
        if not self._started:
            self._require_started()
        if (batch := self.batch).spaces.discrete:
            actions = chosen_actions(actions, batch.spaces, (batch.size,))
        out, ended = batch.step(actions)
        limit = batch.step_limit
        if limit is not None and (late := batch.field("steps") >= limit).any():
            out.flags[TRUNCATED] |= late
            ended = True
        return out, out.flags[TERMINATED] | out.flags[TRUNCATED] if ended else None


def _listed_seeds(seed: Any, size: int) -> Sequence[int | None]:
    if _is_natural(seed, 0):
        return range(int(seed), int(seed) + size)
    listed = isinstance(seed, Sequence | np.ndarray)
    if listed and len(seed) != size:
        raise ValueError(f"expected {size} seeds, got {len(seed)}")
    for value in seed if listed else [seed]:
        if not (value is None or _is_natural(value, 0)):
            raise ValueError(f"a seed must be a whole number from 0, got {value!r}")
    return list(seed)


def _is_natural(value: object, least: int) -> bool:
    return isinstance(value, numbers.Integral) and int(value) >= least
