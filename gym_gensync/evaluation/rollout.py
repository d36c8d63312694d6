"""One controller through one batch of episodes."""

import contextlib
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Columns, Flags, Observations
from gym_gensync.control.base import Controller, acts_by_row
from gym_gensync.control.isolation import call_any
from gym_gensync.engine import outputs
from gym_gensync.engine.infos import contacts, failed_assumptions, verdicts
from gym_gensync.engine.inputs import continuous_actions, refuse_infinite
from gym_gensync.engine.outputs import Outputs
from gym_gensync.engine.saved import rows_of
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.plant.curves import Curve
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.spoof import DECOY, DRIFT, SPOOF_KINDS
from gym_gensync.sensors.voltmeter import voltage_window
from gym_gensync.task.audit import KEY
from gym_gensync.task.spaces import GOVERNOR_ACTION

# Vector seeds s and s + 1 share all but one episode, so the ranges of seeds lie far apart.
VALIDATION_SEED = 2**40
"""Published results use seeds from 0. Nothing that we ship was tuned or chosen below this."""
FRESH_SEEDS = range(2**44, 2**47)
"""``seed="fresh"`` starts at one of these. A spreadsheet can still hold all their digits."""
TRAINING_SEED = 2**48

SYNC_WINDOW_S = 2.0
"""The synchronization error is the root mean square of the true slip over this last stretch."""
_PACKAGE = Path(__file__).parents[1]
_WORTH_A_COPY = 0.875
"""A controller's state is cut down once no more than this share of its rows is running."""
_KINDS = np.array([*SPOOF_KINDS, "given"], object)


class ControllerError(RuntimeError):
    """A controller could not be built, raised, or returned something that is no action."""

    reason = ""
    """The message without the controller's name."""


@contextlib.contextmanager
def as_controller_error(name: str, doing: str) -> Iterator[None]:
    """Turn what a controller raises into one line that says which, when and where."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f" ({Path(frame.filename).name}, line {frame.lineno})"
        cause = f"{type(error).__name__}: {error}{place}"
        folders = Path(frame.filename).parents
        if _PACKAGE in folders and _PACKAGE / "controllers" not in folders:
            cause = str(error)
        failure = ControllerError(f"controller {name!r} failed {doing}: {cause}")
        failure.reason = f"it failed {doing}: {cause}"
        raise failure from error


class Stepper:
    """Steps one episode in each slot of an env, and keeps each step for ``play`` to hand on.

    A slot that has ended stands still rather than being refilled, so that an episode's result does
    not depend on when others end.
    """

    is_wrapped = False
    gives_rows = False
    """Whether the controller of its one slot is given the observation as it is, not as a batch."""
    on_actions: Callable[[Array], Array] | None = None
    """Is shown the env's actions at each step, and gives those to take."""

    def __init__(self, env: GenSyncVectorEnv, first_seed: int) -> None:
        env.reset(seed=first_seed)
        self.env, self.first_seed, self.ended = env, first_seed, 0
        self.last = env.batch.report()
        self.pending = deque([(np.zeros(env.batch.action_shape), self.last)])
        self.observations: Any = self.last.observations.copy()
        """What the controller is to act on next."""
        self.lots = first_seed
        """The seed of the controller's own random choices."""
        self.failures = np.full(env.num_envs, "", object)
        """For each episode that closed unsafely on proof, the assumption that failed."""

    def step_env(self, actions: Any) -> Observations:
        checked = continuous_actions(actions, self.env.batch.spaces, (self.env.num_envs,))
        if self.on_actions:
            checked = self.on_actions(refuse_infinite(checked))
        self.last, self.ended = self.env.batch.step(checked)
        self.pending.append((checked, self.last))
        return self.last.observations.copy()

    def step(self, actions: Any) -> None:
        """Take the controller's actions."""
        self.observations = self.step_env(actions)


class _Asker:
    """Asks a controller for actions. One that acts by row is not asked about ended episodes."""

    def __init__(self, controller: Controller, stepper: Stepper) -> None:
        self._controller, self._stepper, self._size = controller, stepper, stepper.env.num_envs
        self._slots, self._state = np.arange(self._size), None
        self._is_first = True
        self._may_leave_out = acts_by_row(controller) and not stepper.is_wrapped

    def actions(self) -> Any:
        self._leave_out_ended()
        slots, observations = self._slots, self._stepper.observations
        if self._stepper.gives_rows or len(slots) < self._size:
            observations = observations[0 if self._stepper.gives_rows else slots]
        result = self._controller.predict(
            observations,
            state=self._state,
            episode_start=np.full(len(slots), self._is_first),
            deterministic=True,
        )
        if not (isinstance(result, tuple) and len(result) == 2):
            raise ValueError("predict must return a pair: (actions, state)")
        (given, self._state), self._is_first = result, False
        if len(slots) == self._size:
            return np.asarray(given)[None] if self._stepper.gives_rows else given
        if len(given) != len(slots):
            raise ValueError(f"it gave {len(given)} actions for {len(slots)} observations")
        actions = np.zeros((self._size, *given.shape[1:]), given.dtype)
        actions[slots] = given
        return actions

    def _leave_out_ended(self) -> None:
        asked, running = len(self._slots), self._size - self._stepper.ended
        if self._may_leave_out and running <= _WORTH_A_COPY * asked:
            flags = self._stepper.last.flags[:, self._slots]
            rows = np.flatnonzero(~(flags[outputs.TERMINATED] | flags[outputs.TRUNCATED]))
            try:
                self._state, self._slots = rows_of(self._state, rows, asked), self._slots[rows]
            except ValueError:  # The state has no plain rows.
                self._may_leave_out = False


def play(
    stepper: Stepper, controller: Controller, name: str = "controller", warns: bool = True
) -> Iterator[tuple[Array, Outputs]]:
    """The start, and then every step's actions and outputs, until all the episodes have ended.

    It ``warns`` of an unsafe closure on proof, unless the caller reports the ``failures``.
    """
    is_proved = stepper.env.scenario.shield or getattr(controller, "closes_on", None) is not None
    with as_controller_error(name, "to begin an episode"):
        if hasattr(controller, "set_random_seed"):
            controller.set_random_seed(stepper.lots % 2**32)
        call_any(controller, "reset")
    asker = _Asker(controller, stepper)
    while True:
        while stepper.pending:
            actions, out = stepper.pending.popleft()
            if is_proved and out.values[outputs.COST].any():
                _audit(stepper, out, name, warns)
            yield actions, out
        if stepper.ended == stepper.env.num_envs:
            return
        times = stepper.last.values[outputs.TIME]
        try:
            stepper.step(asker.actions())
        except (Exception, SystemExit):
            which = f" of the episode with seed {stepper.first_seed}" * (len(times) == 1)
            with as_controller_error(name, f"at t = {times.max():g} s{which}"):
                raise


def _audit(stepper: Stepper, out: Outputs, name: str, warns: bool) -> None:
    found, slots = failed_assumptions(stepper.env.batch, out)
    if stepper.is_wrapped and not stepper.env.scenario.shield:
        found[KEY] += ", unless a wrapper changed what the controller saw or did"
    for cause in sorted({*found[KEY]} - {*stepper.failures}) if warns else ():
        warnings.warn(
            f"{name!r} made an unsafe closure that the certificate allowed. An assumption failed: "
            f"{cause}",
            stacklevel=3,
        )
    stepper.failures[slots] = found[KEY]


def roll_out(
    env: GenSyncVectorEnv, controller: Controller, first_seed: int, name: str = "controller"
) -> Columns:
    """Run one episode in each slot, with the seeds from ``first_seed`` up, and score it."""
    return score_episodes(Stepper(env, first_seed), controller, name)


def score_episodes(stepper: Stepper, controller: Controller, name: str) -> Columns:
    """The columns of ``episodes.csv`` for one episode a slot. NaN stands for no contact."""
    env = stepper.env
    scenario, size = env.scenario, env.num_envs
    window = max(1, round(SYNC_WINDOW_S / scenario.control_period_s))
    recent_slip, steps = np.zeros((window, size)), np.zeros(size, int)
    total, effort, time = np.zeros((3, size))
    approaching = np.ones(size, np.bool_)
    episode, holds = play(stepper, controller, name, warns=False), scenario.shield == "hold"
    _, out = next(episode)
    first_sizes = env.batch.field("spoof.size")
    for step, (actions, out) in enumerate(episode):
        total += out.values[outputs.REWARD]
        contact_time = env.batch.field("contact.time")
        now = np.minimum(out.values[outputs.TIME], contact_time)
        moving_s = (now - time) * (contact_time == np.inf) if holds else now - time
        effort += np.minimum(np.abs(actions[:, GOVERNOR_ACTION]), 1.0) * moving_s
        closed = out.flags[outputs.BREAKER_CLOSED]
        slip = np.where(closed, env.batch.field("contact.slip"), out.values[outputs.SLIP])
        np.copyto(recent_slip[step % window], slip, where=approaching)
        steps += approaching
        approaching, time = ~(closed | out.flags[outputs.TERMINATED]), now

    closed = out.flags[outputs.BREAKER_CLOSED]
    columns: dict[str, Any] = {"seed": stepper.first_seed + np.arange(size)}
    columns |= verdicts(env.batch, closed)
    columns |= {name: np.where(closed, at, np.nan) for name, at in contacts(env.batch).items()}
    columns |= _closure_figures(env, closed)
    columns["sync_error_rad_s"] = np.sqrt((recent_slip**2).sum(axis=0) / np.minimum(steps, window))
    if scenario.machine is None:
        columns["governor_effort_pu_s"] = effort * scenario.governor_authority_pu
    else:
        columns["setter_travel_pu"] = effort * scenario.machine.speed_rate_pu_s
    return columns | {
        "return": total,
        "spoof_kind": _spoof_kinds(env),
        "spoof_size_rad": _spoof_sizes(env, first_sizes),
        "contact_spoof_rad": np.where(closed, env.batch.field("contact.spoof"), np.nan),
        **_refusals(env),
        **({KEY: stepper.failures} if any(stepper.failures) else {}),
    }


def _refusals(env: GenSyncVectorEnv) -> Columns:
    if not ((relay := env.scenario.local_relay) and relay.supervises):
        return {}
    count, phase = (
        env.batch.field(f"local_relay.{name}") for name in ("refusals", "first_refused_phase")
    )
    return {"refused_commands": count, "refused_phase_error_rad": np.where(count, phase, np.nan)}


def _closure_figures(env: GenSyncVectorEnv, closed: Flags) -> Columns:
    columns: Columns = {}
    for runner, rows, slots in env.batch.whereabouts():
        if figures_of := getattr(runner.scenario.plant_model, "closure_figures", None):
            grids, slots = runner.take(rows[closed[slots]]), slots[closed[slots]]
            for name, values in figures_of(runner.scenario, grids).items():
                columns.setdefault(name, np.full(len(closed), np.nan))[slots] = values
    return columns


def limit_shares(episodes: Any, scenario: Scenario) -> dict[str, Any]:
    """Each error at contact as a share of its limit. NaN with no contact."""
    shares = {
        "phase": abs(episodes["contact_phase_error_rad"]) / scenario.phase_limit_rad,
        "slip": abs(episodes["contact_slip_rad_s"]) / scenario.slip_limit_rad_s,
    }
    if scenario.voltage_limits_pu:
        middle, scale = voltage_window(scenario.voltage_limits_pu)
        shares["voltage"] = abs(episodes["contact_voltage_error_pu"] - middle) * scale
    return shares


def limit_ratio(episodes: Any, scenario: Scenario) -> Array:
    """The largest of those shares."""
    return np.asarray(np.max([*limit_shares(episodes, scenario).values()], axis=0))


def _spoof_kinds(env: GenSyncVectorEnv) -> Any:
    if isinstance(env.scenario.carried_spoof, Attacker):
        return np.full(env.num_envs, "attacker", object)
    return _KINDS[env.batch.field("spoof.kind")]


def _spoof_sizes(env: GenSyncVectorEnv, first_drawn: Array) -> Array:
    """A size that belongs to the episode, whenever the controller ends it. NaN if it has none."""
    spoof = env.scenario.carried_spoof
    if isinstance(spoof, Attacker):
        return np.full(env.num_envs, np.nan)
    if isinstance(spoof, Curve):
        return np.full(env.num_envs, max(spoof.values, key=abs))
    return np.where(np.isin(env.batch.field("spoof.kind"), (DRIFT, DECOY)), np.nan, first_drawn)
