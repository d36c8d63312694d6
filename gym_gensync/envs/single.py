"""The Gymnasium environment: a batch of one."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from gym_gensync.arrays import Observations
from gym_gensync.engine.batch import as_seeds
from gym_gensync.engine.infos import contacts, slot_infos, verdicts
from gym_gensync.engine.inputs import FLOATS, continuous_actions, refuse_infinite
from gym_gensync.engine.kernel import BAD_ACTION
from gym_gensync.engine.outputs import (
    COST,
    INFO_NAMES,
    PHASE_ERROR,
    SHIELD_BLOCKED,
    SLIP,
    SPOOF,
    TIME,
)
from gym_gensync.engine.placement import placement
from gym_gensync.engine.saved import FIRST, EnvState, Episodes
from gym_gensync.envs.adapter import Adapter, made_scenario
from gym_gensync.envs.display import RENDER_MODES, Display, render_fps
from gym_gensync.envs.spaces import action_space, observation_box
from gym_gensync.envs.time_limit import cuts_this_step, set_elapsed, time_limits_around
from gym_gensync.scenario.files import GivenScenario

_ALL = np.ones(1, np.bool_)


class GenSyncEnv(Adapter, gymnasium.Env[Observations, ArrayLike]):
    """Match a bus that is seen only through PMUs, then close the breaker.

    **Action.** The entries of ``action_names``, within ±1. The first is the governor, in units of
    ``governor_authority_pu``. The second, above 0.5, commands the breaker for good: the contacts
    meet ``breaker_delay_s`` after the start of that step. Finite values are clipped. With
    ``shield=True``, a command is ignored unless the certificate holds. With
    ``actions="discrete"``, the action is the number of one of ``choice_names``.

    **Observation.** The entries of ``observation_names``: only what the follower could know.

    **Reward.** Near +1 for a safe closure and −1 for an unsafe one. ``reward="shaped"`` adds each
    step's progress toward synchronism and a small cost of waiting.

    **Start.** By default the follower is 4 to 8 rad/s slow, at any phase. The ``reset`` options
    ``phase_error_rad`` and ``slip_rad_s`` place it, and ``spoof`` sets that episode's spoof.

    **Ending.** Contact terminates, unless ``after_close="run"``, and so does a pole slip. The
    horizon truncates. ``info`` holds the truth, for scoring only. So does the shaped reward.

    Args:
        env_id: The id whose scenario is used.
        scenario: A ``Scenario`` or a TOML file, in place of the id's.
        render_mode: ``"rgb_array"`` or ``"human"``.
        **overrides: Any field of ``Scenario``.
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        env_id: str = "GenSync-v0",
        *,
        scenario: GivenScenario = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self._open(made_scenario(env_id, scenario, overrides), 1)
        self.action_space = action_space(self.batch.spaces, self.scenario.shield)
        self.observation_space = observation_box(self.batch.spaces)
        self.metadata = self.metadata | {"render_fps": render_fps(self.scenario)}
        self.render_mode = render_mode
        self._display = None if render_mode is None else Display(render_mode, RENDER_MODES)
        self._running = False
        self._time_limits: list[Any] = []
        self._bind()

    def _bind(self) -> None:
        """Set up the buffers that spare a step every allocation but those of its results."""
        self._out, actions = self.batch.outputs(), np.zeros(self.batch.action_shape)
        self._action, self._observation = actions[0], self._out.observations[0]
        self._values, self._flags = self._out.values[:, 0], self._out.flags[:3, 0]
        self._shielded = self.batch.scenario.shield
        self._has_more = self.batch.info_names != INFO_NAMES["stop"]
        self._is_numeric = self.batch.scenario.info == "numeric"
        self._shape = None if self.batch.spaces.discrete else self._action.shape
        self._holder = holder = self.batch.first_holder
        self._step = holder.advance
        self._arguments = (*holder.arguments, actions, *self._out, 0, 1)
        self._memory = holder.memory[:, :, 0]

    def _follow_holder(self) -> None:
        """An episode with a spoof of its own runs in a batch apart."""
        if self._arguments[0] is not self.batch.first_holder.memory:
            self._bind()
            self.batch.report(self._out)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_step": None, "_arguments": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._bind()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        placed = placement(options, self.scenario)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if self._scenario is not self.batch.scenario:
            self.batch.change_scenario(self._scenario)
            self._bind()
        if seed is not None or not self._started:
            self.batch.seed([0], [int(self.np_random.integers(2**63)) if seed is None else seed])
        self._time_limits = time_limits_around(self)
        if self.batch.step_limit is not None:
            self.batch.limit_steps(None)
        self.batch.reset(_ALL, self._out, placed)
        self._follow_holder()
        self._started = self._running = True
        if self._display:
            self._display_step(self._display)
        return self._observation.copy(), self._info(self._values.tolist(), False, False)

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._running:
            self._require_running()
        shape = self._shape
        if not (type(action) is np.ndarray and action.shape == shape and action.dtype in FLOATS):
            action = continuous_actions(action, self.batch.spaces)
        self._action[...] = action
        cut = self._time_limits and cuts_this_step(self._time_limits)
        if cut:
            self.batch.limit_steps(0)
        ended = self._step(*self._arguments)
        if ended == BAD_ACTION:
            refuse_infinite(self._action)
        values = self._values.tolist()
        terminated, truncated, closed = self._flags.tolist()
        if ended:
            self._running = False
        info = self._info(values, closed, bool(ended or cut))
        if self._display:
            self._display_step(self._display)
        return self._observation.copy(), values[0], terminated, truncated, info

    def _info(self, values: list[float], closed: bool, is_last: bool) -> dict[str, Any]:
        if self._is_numeric:
            return slot_infos(self.batch, self._out, _ALL if is_last else None)[0]
        # Spelled out, since building it from the names would add a tenth to a step.
        info: dict[str, Any] = {
            "time_s": values[TIME],
            "phase_error_rad": values[PHASE_ERROR],
            "slip_rad_s": values[SLIP],
            "spoof_rad": values[SPOOF],
            "cost": values[COST],
            "breaker_closed": closed,
        }
        if self._has_more:
            info = dict(zip(self.batch.info_names, values[1:])) | info  # noqa: B905 (slow)
        if self._shielded:
            info["shield_blocked"] = bool(self._out.flags[SHIELD_BLOCKED, 0])
        if is_last:
            info |= verdicts(self.batch, closed, self._read)
            info |= contacts(self.batch, self._read) if closed else {}
        return info

    def _read(self, field: str) -> Any:
        return self._holder.fields[field].item(0)

    def get_state(self) -> EnvState:
        if not self._started:
            return super().get_state()
        holder = self._holder
        own = Episodes(holder.scenario, FIRST, self._memory.copy(), holder.history.copy())
        return EnvState(self._scenario, 1, (own,))

    def set_state(self, state: EnvState, seed: int | None = None) -> Observations:
        """Go on from a state, and return its observation.

        Args:
            state: What ``get_state`` returned, here or in any env with the same scenario.
            seed: With one, all that is still to come is drawn again.
        """
        batch = self.batch
        if self._is_at_hand(state, seed):
            own = state.parts[0]
            self._memory[...], batch.history[...], self._started = own.memory, own.history, True
            if seed is not None:
                batch.redraw(FIRST, as_seeds([seed]))
        else:
            self._restore(state, seed, _ALL)
            self._follow_holder()
        if batch.step_limit is not None:
            batch.limit_steps(None)
        batch.report(self._out)
        self._running = bool(self._holder.fields["running"].item(0))
        if self._time_limits:
            set_elapsed(self._time_limits, self._holder.fields["steps"].item(0))
        if self._display:
            self._display_step(self._display)
        return self._observation.copy()

    def _is_at_hand(self, state: EnvState, seed: int | None) -> bool:
        """Whether a copy of the memory is all that it takes, as in a planner's inner loop."""
        scenario = self._scenario
        return (
            type(state) is EnvState
            and state.size == 1
            and state.parts[0].scenario is state.scenario is scenario is self.batch.scenario
            and self._holder is self.batch
            and (seed is None or (type(seed) is int and seed >= 0 and scenario.recording is None))
            and self._display is None
        )

    def _require_running(self) -> None:
        if not self._running:
            when = "the episode has ended" if self._started else "no episode has begun"
            raise ResetNeeded(f"{when}: call reset() before step()")

    def _display_step(self, display: Display) -> None:
        display.record(self.batch, self._out)
        if self.render_mode == "human":
            display.show(self.batch)

    def render(self) -> Any:
        if self._display is None:
            gymnasium.logger.warn("render() needs a render_mode, given to gym.make")
        elif self.render_mode == "rgb_array":
            return self._display.frames(self.batch)[0]
        return None

    def close(self) -> None:
        if self._display:
            self._display.close()
