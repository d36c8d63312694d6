"""One episode, step by step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.engine import outputs
from gym_gensync.engine.infos import contacts, verdicts
from gym_gensync.evaluation.job import Job, Shard
from gym_gensync.evaluation.rollout import play


@dataclass(frozen=True)
class Trace:
    label: str
    seed: int
    series: dict[str, Array]
    """Every entry of the observation, the info and the action, from the start on."""
    verdict: dict[str, Any]
    """What the last info adds."""

    @property
    def measured_gap_rad(self) -> Array:
        return np.arctan2(self.series["phase_gap_sin"], self.series["phase_gap_cos"])


def trace_episode(job: Job, controller: int, seed: int, within: Shard | None = None) -> Trace:
    """``within`` replays the episode's whole shard, which a controller that draws lots needs."""
    shard, name = within or Shard(controller, seed, 1), job.names[controller]
    slot, rows = seed - shard.first_seed, []
    with job.trial(shard) as trial:
        for actions, out in play(trial.stepper, trial.controller, name):
            rows.append(
                np.concatenate([out.observations[slot], out.values[1:, slot], actions[slot]])
            )
            if out.flags[[outputs.TERMINATED, outputs.TRUNCATED], slot].any():
                break
    env = trial.stepper.env
    names = (*env.observation_names, *env.batch.info_names, *env.action_names)
    closed = out.flags[outputs.BREAKER_CLOSED]
    ending = verdicts(env.batch, closed) | (contacts(env.batch) if closed[slot] else {})
    verdict = {key: column.tolist()[slot] for key, column in ending.items()}
    label = f"{name} (reads the truth)" if trial.reads_truth else name
    return Trace(label, seed, dict(zip(names, np.array(rows).T, strict=True)), verdict)
