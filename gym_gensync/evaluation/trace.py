"""One episode, step by step."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Observations
from gym_gensync.engine import outputs
from gym_gensync.engine.infos import contacts, verdicts
from gym_gensync.evaluation.checks import RANDOM, is_serial, try_first
from gym_gensync.evaluation.job import Job, Shard
from gym_gensync.evaluation.rollout import play
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.certifier import CertifiedSet, certifier_to_show
from gym_gensync.task.spaces import Spaces, pmu_places, pmu_readings


@dataclass(frozen=True)
class Trace:
    label: str
    seed: int
    series: dict[str, Array]
    """Every entry of the observation, the info and the action, from the start on."""
    verdict: dict[str, Any]
    """What the last info adds."""
    hold: bool | None = None
    """Whether the certificate that the controller waits for, if any, takes the setters to stop."""

    @property
    def measured_gap_rad(self) -> Array:
        return np.arctan2(self.series["phase_gap_sin"], self.series["phase_gap_cos"])

    def _observations(self, scenario: Scenario) -> Observations:
        names = Spaces.of(scenario).observation_names
        return np.column_stack([self.series[name] for name in names]).astype(np.float32)

    def readings(self, scenario: Scenario) -> tuple[Array, Array]:
        """The phase gaps and the slips, with a row for each step and a column for each PMU."""
        places = pmu_places(Spaces.of(scenario).observation_names, scenario.pmus)
        return pmu_readings(self._observations(scenario), places)[:2]

    def certified(self, scenario: Scenario) -> CertifiedSet | None:
        """The certified set at each step, unless every PMU may lie."""
        if (certifier := certifier_to_show(scenario, self.hold)) is None:
            return None
        steps, state = [], None
        for observation in self._observations(scenario):
            found, state = certifier.update(observation[None], state, np.zeros(1, np.bool_))
            steps.append(found)
        return CertifiedSet._make(map(np.concatenate, zip(*steps, strict=True)))


def trace_episode(job: Job, controller: int, seed: int, within: Shard | None = None) -> Trace:
    """``within`` replays the episode's whole shard, if that was played as a batch."""
    name, rows = job.names[controller], []
    with job.player(controller) as player, contextlib.ExitStack() as stack:
        try_first(player, seed)
        alone = Shard(controller, seed, 1)
        shard = alone if is_serial(player.entrant.found) else within or alone
        trial = stack.enter_context(player.trial(shard.first_seed, shard.size))
        slot = seed - shard.first_seed
        for actions, out in play(trial.stepper, trial.controller, name, warns=within is None):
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
    is_random = bool(RANDOM & player.entrant.found)
    label = name + " (reads the truth)" * player.reads_truth + " (acts at random)" * is_random
    proof, series = getattr(trial.controller, "closes_on", None), np.array(rows).T
    return Trace(label, seed, dict(zip(names, series, strict=True)), verdict, proof and proof.hold)
