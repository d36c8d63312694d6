"""The Gymnasium environment: a batch of one."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from gym_gensync.arrays import Observations
from gym_gensync.engine.batch import as_seeds
from gym_gensync.engine.infos import contacts, shield_failures, slot_infos, verdicts
from gym_gensync.engine.inputs import FLOATS, continuous_actions, refuse_infinite
from gym_gensync.engine.kernel import BAD_ACTION
from gym_gensync.engine.outputs import (
    ALWAYS,
    COST,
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
from gym_gensync.envs.time_limit import (
    cuts_this_step,
    restore_counts,
    save_counts,
    time_limits_around,
)
from gym_gensync.scenario.files import GivenScenario

_ALL = np.ones(1, np.bool_)


class GenSyncEnv(Adapter, gymnasium.Env[Observations, ArrayLike]):
    """Match a generator to a bus that is seen only through PMUs, then close its breaker.

    ## Description

    A *leader* generator carries a load, and sets the angle and the speed of the voltage on its
    *bus*. The agent drives an idle *follower*, and connects it to the bus by closing a *breaker*.
    The *phase error* is the follower's angle minus the bus's, and the *slip* is its speed minus the
    bus's. A closure is *safe* if, as the breaker's contacts meet, the true phase error is within
    0.055π rad (9.9°) and the true slip within 0.134π rad/s (0.067 Hz).

    The agent sees the bus only through a phasor measurement unit (*PMU*). Its angles are noisy, and
    an attacker who fakes its GPS clock can add a false angle, the *spoof*. The numbers here are
    those of ``GenSync-v0``, whose step lasts 0.1 s. "pu" is a share of a machine's rating. A *real
    machine* is the follower of ``GenSyncField-v0``, which must also match the bus's voltage.

    ## Action space

    ``Box(-1, 1, (2,), float32)``, in the order of ``action_names``. Finite values are clipped. NaN,
    infinity or a wrong shape raises a ``ValueError``, and changes nothing.

    | Index | Name | Meaning | Unit | Bounds |
    | --- | --- | --- | --- | --- |
    | 0 | ``governor`` | The follower's drive, as a share of the most | none | ±1 |
    | 1 | ``breaker`` | Above 0.5, the command to close | none | ±1 |

    The drive is ``governor`` times ``governor_authority_pu``, beyond what holds the follower at
    nominal speed, and lasts for the step. A command cannot be taken back, and the contacts meet
    exactly ``breaker_delay_s`` after the start of its step. With ``shield=True``, a command is
    ignored unless the PMUs' readings prove that the closure will be safe. With ``shield="hold"``,
    the other entries are also ignored from the command until contact.

    On a real machine, ``governor`` moves the speed's set point, at that share of the machine's
    ``speed_rate_pu_s``. A third entry, ``voltage_setter``, moves the voltage's set point, at that
    share of ``voltage_rate_pu_s``.

    With ``actions="discrete"``, the action is the number of one of ``choice_names``, and any other
    number is refused. Each further entry of the continuous action adds a pair like the last.

    | Number | Name | The continuous action that it stands for |
    | --- | --- | --- |
    | 0, 1, 2 | ``raise``, ``hold``, ``lower`` | The governor at 1, 0 or −1 |
    | 3 | ``close`` | The command to close, with the governor at 0 |
    | 4, 5 | ``raise_voltage_setter``, ``lower_voltage_setter`` | The voltage setter at 1 or −1 |

    ## Observation space

    A float32 ``Box`` of what the follower could know, in the order of ``observation_names``. Values
    saturate at their bounds.

    | Index | Name | Meaning | Unit | Bounds |
    | --- | --- | --- | --- | --- |
    | 0 | ``phase_gap_sin`` | The sine of the measured phase error | none | ±1 |
    | 1 | ``phase_gap_cos`` | The cosine of the measured phase error | none | ±1 |
    | 2 | ``own_speed_rad_s`` | The follower's speed minus the nominal speed | rad/s | ±4000 |
    | 3 | ``bus_angle_rad`` | The measured bus angle, unwrapped | rad | ±10000 |
    | 4 | ``slip_estimate_rad_s`` | The slip that the measured angles imply | rad/s | ±4000 |
    | 5 | ``frame_is_fresh`` | 0 if the PMU's frame was lost and the last is held | none | 0 to 1 |
    | 6 | ``breaker_state`` | 0 if open, 0.5 if commanded, 1 if closed | none | 0 to 1 |
    | 7 | ``own_power_pu`` | The follower's power, which is 0 until contact | pu | ±100 |

    These readings are the first PMU's. Its measured bus angle is the true one plus the spoof, the
    PMU's and the clock's offsets, and noise. It counts from the bus's angle at nominal speed and
    load, or on a recorded bus and with a real machine from the first angle that is reported. The
    slip's estimate is the follower's speed minus the rate of that angle, which is low-passed over
    0.3 s.

    These eight entries always come first, as do the two of the action. Their names are
    ``OBSERVATION_NAMES`` and ``ACTION_NAMES``. Other scenarios append entries, in this order:

    1. A real machine appends five. ``voltage_gap_pu`` is its voltage minus the bus's, as the first
       PMU measures it. A wrong clock changes an angle but not a size, so this is never spoofed.
       ``own_voltage_pu`` and ``own_acceleration_rad_s2`` are exact. So are
       ``speed_set_point_gap_rad_s`` and ``voltage_set_point_gap_pu``, each of which is a set point
       minus what it governs.
    2. Each further PMU appends its own entries 0, 1, 3, 4 and 5, from ``pmu_2_phase_gap_sin`` to
       ``pmu_2_frame_is_fresh``, and so on.
    3. A ``local_relay`` appends its contact, ``relay_in_window``, and ``relay_is_fresh``.
    4. ``observe="state"`` appends the truth below, after any entries that a filter adds.

    | Name | Meaning |
    | --- | --- |
    | ``true_phase_error_sin``, ``true_phase_error_cos`` | The true phase error |
    | ``true_slip_rad_s``, ``true_bus_speed_rad_s`` | The true slip, and the bus's speed |
    | ``true_spoof_rad``, ``true_time_s`` | The spoof and the time, as in the info |
    | ``true_load_pu`` | The load, or 0 on a bus that has none |
    | ``true_voltage_error_pu`` | A real machine's voltage minus the bus's |
    | ``true_pmu_1_captured`` and so on | With several PMUs, 1 for each that carries a spoof |

    ## Rewards

    The shaped reward pays for each step toward synchronism, and then for how well the breaker
    closed. The sparse reward gives only the outcome. Let m be the larger of the phase error and the
    slip at contact, each as a share of its limit, so that a closure is safe if m ≤ 1. P is
    ``unsafe_penalty``, which is 10 in the challenge's ids and 1 in all others.

    | Event | ``reward="shaped"``, the default | ``reward="sparse"`` |
    | --- | --- | --- |
    | A safe closure | 1 − 0.2m | 1 |
    | An unsafe closure | −P(1 − 0.5/√m) | −P |
    | A pole slip, in which a machine falls out of step | −1 | −1 |
    | Each step up to and including contact | The decrease in V, minus 0.0002 | 0 |

    V is a distance from synchronism. With the true slip e in rad/s and the true phase error φ,

        V = 0.15 √(e² + 0.01) + 0.5 w √(2.001 − 2 cos φ) + 0.9 (1 − w)
        w = 1 / (1 + e²/4)

    The weight w makes the phase count only once the slip is small. The decreases in V add up to its
    first value minus its last, so going round in circles earns nothing. With a horizon of over
    1,200 steps, the cost of a step shrinks so that waiting until the end costs 0.24 in all.
    Otherwise, keeping the breaker open would score below an unsafe closure.

    A real machine's voltage error is measured from the middle of its limits. It counts in m as a
    share of half their span, and four times its size in pu is added to V.

    The shaped reward is computed from the truth, and so reveals it. An agent that is fed its last
    reward, as some recurrent ones are, could see through a spoof: train it with the sparse one.

    ## Starting state

    The follower is 4 to 8 rad/s slower than the bus, at any phase. 20% of episodes have no spoof,
    30% a step, and 50% a ramp that lasts 1 to 8 s. The spoof begins at 1 to 5 s, reaches a size
    within ±0.25π rad, and stays. The start, the load, the spoof and the noise depend on the seed
    alone, and the options of ``reset`` can fix the start and the spoof.

    ## Episode end

    - An episode *terminates* when the contacts meet, unless ``after_close="run"``, or at a pole
      slip or a reverse-power trip. The info of a step that ends at contact describes the instant
      just before it.
    - It is *truncated* at ``horizon_s``, which is 120 s or 1,200 steps. A breaker that has been
      commanded by then still closes, and is judged.
    - ``max_episode_steps`` or a ``TimeLimit`` wrapper can truncate it sooner, with the same verdict
      as at the horizon. The spec's ``max_episode_steps`` is the horizon in steps, unless a
      ``TimeLimit`` has been added.

    ## Info

    ``info`` holds the truth. Score with it, and keep it from the agent. An evaluation gives a
    controller neither the info nor the reward.

    | Key | When | Meaning |
    | --- | --- | --- |
    | ``time_s`` | Always | The time since the episode began |
    | ``phase_error_rad``, ``slip_rad_s`` | Always | The true phase error, within ±π, and slip |
    | ``spoof_rad`` | Always | The false angle that each spoofed PMU adds |
    | ``breaker_closed`` | Always | Whether the contacts have met |
    | ``cost`` | Always | 1 on the step of an unsafe closure, and otherwise 0 |
    | ``voltage_error_pu`` | On a real machine | The follower's voltage minus the bus's |
    | ``shield_blocked`` | With the shield | Whether this step's command was ignored |
    | ``failed_assumption`` | With the shield, if ``cost`` is 1 | Why its proof was wrong |
    | ``outcome`` | Last step | ``"safe"``, ``"unsafe"``, or ``"open"`` if it never closed |
    | ``is_success`` | Last step | Whether the closure was safe |
    | ``meets_paper_rule`` | Last step | Whether it would pass for safe by the first PMU's phase |
    | ``pole_slipped`` | Last step | Whether a machine fell out of step |
    | ``pmu_1_spoofed`` and so on | Last step, with several PMUs | Whether that PMU was spoofed |

    The *paper's rule* applies the limits on phase and slip to the phase that the first PMU reports,
    without its noise, and ignores the voltage. A spoofed closure can meet it and still be unsafe.

    After a contact, the last step also has ``contact_time_s``, ``contact_phase_error_rad``,
    ``contact_slip_rad_s``, and on a real machine ``contact_voltage_error_pu``.

    With ``after_close="run"``, every step has ``bus_speed_rad_s`` (from nominal),
    ``leader_power_pu`` and ``follower_power_pu``. The last has ``peak_bus_speed_rad_s`` and
    ``peak_power_pu``, the largest sizes of the bus's speed and the follower's power since contact.
    On a real machine it also has ``reverse_power_trip``.

    With ``info="numeric"``, every step and reset has all of its scenario's keys as finite NumPy
    floats, which are 0 where they do not apply. ``is_unsafe`` takes the place of ``outcome``.

    ## Arguments

    Every field of ``Scenario`` is a keyword of ``gym.make``, as in
    ``gym.make("gym_gensync:GenSync-v0", pmus=3, spoof="drift")``.

    Args:
        env_id: The id whose scenario is used, one of ``ENV_IDS``.
        scenario: A scenario in place of the id's: a ``Scenario``, a TOML file, or a mapping with
            the keys of such a file.
        render_mode: ``"rgb_array"`` to have ``render`` return a picture, ``"human"`` to show each
            step in a window, or None.
        **overrides: A new value for any field of ``Scenario``, by name.

    Attributes:
        action_space: The ``Box`` of actions, or a ``Discrete`` with ``actions="discrete"``.
        observation_space: The ``Box`` of observations.
        render_mode: The mode that the env was made with.

    ## Version history

    - v0: The first version of every id. A change to an id's results, other than a correction, gets
      a new version, and the old one stays.
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012
    """Gymnasium's metadata: the render modes, and the frame rate of a video."""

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
        self._has_more = self.batch.info_names != ALWAYS
        self._is_numeric = self.batch.scenario.info == "numeric"
        self._shape = None if self.batch.spaces.discrete else self._action.shape
        self._runner = runner = self.batch.running_batch
        self._step = runner.advance
        self._arguments = (*runner.arguments, actions, *self._out, 0, 1)
        self._memory = runner.memory[:, :, 0]

    def _follow_runner(self) -> None:
        """An episode with a spoof of its own runs in a sub-batch."""
        if self._arguments[0] is not self.batch.running_batch.memory:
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
        """Begin an episode.

        Args:
            seed: The seed of this episode and those after it. Without one, the env goes on to the
                next episode of its last seed, or at first takes a random seed.
            options: What to fix for this one episode. ``phase_error_rad``, ``slip_rad_s`` and on a
                real machine ``voltage_error_pu`` place the follower. ``spoof`` is anything that the
                scenario's ``spoof`` takes.

        Returns:
            The first observation and its info.

        Raises:
            ValueError: If an option is unknown or out of range.
        """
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
        self._follow_runner()
        self._started = self._running = True
        if self._display:
            self._display_step(self._display)
        return self._observation.copy(), self._info(self._values.tolist(), False, False)

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Apply an action for one control period, or until a contact that ends the episode.

        Args:
            action: A value for each of ``action_names``, which is clipped to ±1. With
                ``actions="discrete"``, it is the number of one of ``choice_names``.

        Returns:
            The observation, the reward, whether the episode has terminated, whether it has been
                truncated, and the info.

        Raises:
            ValueError: If the action has the wrong shape or is not finite. Nothing changes then.
            ResetNeeded: If no episode is running.
        """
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
        info: dict[str, Any]
        if self._has_more:
            info = dict(zip(self.batch.info_names, values[1:]))  # noqa: B905 (slow)
            info["breaker_closed"] = closed
        else:  # Spelled out, since building it from the names would add a third to a step.
            info = {
                "time_s": values[TIME],
                "phase_error_rad": values[PHASE_ERROR],
                "slip_rad_s": values[SLIP],
                "spoof_rad": values[SPOOF],
                "cost": values[COST],
                "breaker_closed": closed,
            }
        if self._shielded:
            info["shield_blocked"] = bool(self._out.flags[SHIELD_BLOCKED, 0])
            for columns, _ in shield_failures(self.batch, self._out) if values[COST] else ():
                info |= {name: column[0] for name, column in columns.items()}
        if is_last:
            info |= verdicts(self.batch, closed, self._read)
            info |= contacts(self.batch, self._read) if closed else {}
        return info

    def _read(self, field: str) -> Any:
        return self._runner.fields[field].item(0)

    def get_state(self) -> EnvState:
        """Return a snapshot of the episode, the truth included, for ``set_state``."""
        if not self._started:
            return super().get_state()
        runner = self._runner
        own = Episodes(runner.scenario, FIRST, self._memory.copy(), runner.layout)
        state = EnvState(self._scenario, 1, (own,))
        if self._time_limits:
            save_counts(self._time_limits, state.extras)
        return state

    def set_state(self, state: EnvState, seed: int | None = None) -> Observations:
        """Go on from a saved state, and return its observation.

        Args:
            state: What ``get_state`` returned, here or in any env with the same scenario. Of a
                vector env's state, give one slot, as ``state[i]``.
            seed: If it is given, all that is still to come is drawn again from it. Otherwise the
                future is that of the saved episode.
        """
        batch = self.batch
        if self._can_restore_by_copy(state, seed):
            self._memory[...], self._started = state.parts[0].memory, True
            if seed is not None:
                batch.redraw(FIRST, as_seeds([seed]))
        else:
            self._restore(state, seed, _ALL)
            self._follow_runner()
        if batch.step_limit is not None:
            batch.limit_steps(None)
        batch.report(self._out)
        self._running = bool(self._runner.fields["running"].item(0))
        if self._time_limits:
            restore_counts(self._time_limits, state.extras, self._runner.fields["steps"].item(0))
        if self._display:
            self._display_step(self._display)
        return self._observation.copy()

    def _can_restore_by_copy(self, state: EnvState, seed: int | None) -> bool:
        """Whether a copy of the memory is all that it takes, as in a planner's inner loop."""
        scenario = self._scenario
        return (
            type(state) is EnvState
            and state.size == 1
            and state.parts[0].scenario is state.scenario is scenario is self.batch.scenario
            and self._runner is self.batch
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
        """Return an RGB image of the synchroscope, the dial that shows the phase error.

        That needs ``render_mode="rgb_array"``. With ``"human"``, each step draws itself.
        """
        if self._display is None:
            gymnasium.logger.warn("render() needs a render_mode, given to gym.make")
        elif self.render_mode == "rgb_array":
            return self._display.frames(self.batch)[0]
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._display:
            self._display.close()
