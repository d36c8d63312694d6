"""Runs of the kernel that record the plant's inner states, for the paper's experiments."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.control.loading import make_controller
from gym_gensync.envs.single import GenSyncEnv
from gym_gensync.plant.parameters import LEADER, Machine
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import TriangleLoad


class Run(NamedTuple):
    series: dict[str, Array]
    """The info's numbers and the fields asked for, from the start on."""
    last: dict[str, Any]
    """The last info."""


class Excursions(NamedTuple):
    angle_swing_rad: float
    """Δθ, the largest |θ₁₃ − θ̄₁₃|."""
    angle_rate_rad_s: float
    """Δθ̇, the largest |θ̇₁₃|."""


def paper_scenario(**changes: Any) -> Scenario:
    return resolve_scenario("GenSyncPaper-v0", **changes)


def simulate(
    scenario: Scenario, controller: str | None = None, fields: Sequence[str] = (), seed: int = 0
) -> Run:
    """One episode. With no controller the follower coasts. ``fields`` name parts of the grid."""
    env = GenSyncEnv(scenario=scenario)
    acting = make_controller(controller, env) if controller else None
    observation, info = env.reset(seed=seed)
    names, rows, state, ended = env.batch.info_names, [], None, False
    action = np.zeros(len(env.action_names))
    while True:
        inner = [env.batch.field(f"grid.{field}")[0] for field in fields]
        rows.append([*(info[name] for name in names), *inner])
        if ended:
            return Run(dict(zip([*names, *fields], np.array(rows).T, strict=True)), info)
        if acting:
            action, state = acting.predict(observation, state)
        observation, _, terminated, truncated, info = env.step(action)
        ended = terminated or truncated


def excursions_in(run: Run) -> Excursions:
    """From a run that recorded ``load_angle`` and ``load_angle_rate``, and began at rest."""
    angle, rate = run.series["load_angle"], run.series["load_angle_rate"]
    return Excursions(float(np.abs(angle - angle[0]).max()), float(np.abs(rate).max()))


def load_angle_excursions(
    swing_pu: float = 0.01,
    rate_pu_s: float = 0.01,
    *,
    load_pu: float = 0.5,
    leader: Machine = LEADER,
) -> Excursions:
    """Δθ and Δθ̇ over two periods of a triangular load with these bounds, by simulation."""
    load = TriangleLoad(mean_pu=load_pu, swing_pu=swing_pu, rate_pu_s=rate_pu_s, start_s=0)
    quarter_s = swing_pu / rate_pu_s
    period_s = min(max(quarter_s / 200, 1e-5), 2.0)
    scenario = paper_scenario(
        load=load, leader=leader, horizon_s=8 * quarter_s, control_period_s=period_s
    )
    return excursions_in(simulate(scenario, fields=("load_angle", "load_angle_rate")))
