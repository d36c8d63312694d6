"""A search for the bounded, rate-limited spoof that does a controller most harm."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import optimize

from gym_gensync.arrays import Array, Columns
from gym_gensync.evaluation.checks import played
from gym_gensync.evaluation.job import CHECKED_STEPS, Job, joined
from gym_gensync.evaluation.rollout import VALIDATION_SEED, limit_ratio
from gym_gensync.plant.curves import Curve
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.spoof import MOST_SPOOF_RAD
from gym_gensync.validation import Frozen, NonNegative, Number, Positive

_POPULATION = 16
# Among spoofs with as many unsafe closures, a larger error counts as worse. That also gives the
# search a slope where no closure is unsafe yet.
_ERROR_WEIGHT = 0.1
_MOST_ERROR_RATIO = 5.0
_DENIAL_WEIGHT = 0.25


class AttackSettings(Frozen):
    """The settings of the search for the spoof that does a controller most harm.

    The spoof is zero until ``onset_s``, then follows straight lines between evenly spaced knots,
    and holds its last value. Differential evolution chooses the slopes of those lines.
    """

    bound_rad: Annotated[Number, Field(gt=0, le=MOST_SPOOF_RAD)] = 0.25 * math.pi
    """The largest magnitude that the spoof may reach, in rad."""
    rate_rad_s: Positive = 0.2
    """The fastest that the spoof may change, in rad/s."""
    onset_s: NonNegative = 1.0
    """The time in the episode at which the spoof begins, in seconds."""
    length_s: Positive = 10.0
    """The time from the spoof's onset to its last knot, in seconds."""
    knots: Annotated[int, Field(ge=1, le=64)] = 5
    """How many knots follow the onset, which is the number of straight pieces in the spoof."""
    episodes: Annotated[int, Field(ge=1, le=2000)] = 32
    """How many validation episodes each candidate spoof is tried on."""
    generations: Annotated[int, Field(ge=1, le=10_000)] = 15
    """The most generations that the search breeds after its first 16 candidates."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """The seed of the search's own random choices. It does not change the episodes."""

    @property
    def candidates(self) -> int:
        """The largest number of candidate spoofs that the search tries."""
        return _POPULATION * (self.generations + 1)


def spoof_curve(shares: Array, settings: AttackSettings) -> Curve:
    """Each segment's slope is a share of the rate limit. The bound then cuts it short."""
    step_s = settings.length_s / settings.knots
    most = min(settings.rate_rad_s * step_s, 2 * settings.bound_rad)
    values = [0.0]
    for share in np.clip(shares, -1, 1):
        values.append(np.clip(values[-1] + share * most, -settings.bound_rad, settings.bound_rad))
    return Curve(times_s=settings.onset_s + step_s * np.arange(len(values)), values=values)


def harm(episodes: Columns, scenario: Scenario) -> float:
    """The unsafe rate, plus a little for kept-open breakers and for the size of the errors."""
    error = (
        np.minimum(np.nan_to_num(limit_ratio(episodes, scenario)), _MOST_ERROR_RATIO)
        / _MOST_ERROR_RATIO
    )
    outcome = episodes["outcome"]
    return float(
        np.mean(
            (outcome == "unsafe") + _DENIAL_WEIGHT * (outcome == "open") + _ERROR_WEIGHT * error
        )
    )


def try_spoof(
    job: Job, spoofed: Scenario, episodes: int, controller: int = 0, checks: bool = True
) -> Columns:
    """Validation episodes of a scenario that differs from the job's in its spoof alone."""
    with replace(job, scenario=spoofed).player(controller) as player:
        return joined(played(player, VALIDATION_SEED, episodes, CHECKED_STEPS * checks))


def find_attack(
    job: Job,
    settings: AttackSettings,
    progress: Callable[[int, int], None] = lambda *_: None,
    controller: int = 0,
) -> Scenario:
    """Differential evolution against one of the job's controllers, from plain ramps and chance."""
    tried = 0
    if not job.scenario.spoofed_pmus:
        raise ValueError("spoofed_pmus is 0, so the attacker would hold no PMU")

    def spoofed(shares: Array) -> Scenario:
        return job.scenario.replace(spoof=spoof_curve(shares, settings))

    def loss(shares: Array) -> float:
        nonlocal tried
        episodes = try_spoof(job, spoofed(shares), settings.episodes, controller, checks=not tried)
        tried += 1
        progress(tried, settings.candidates)
        return -harm(episodes, job.scenario)

    generator = np.random.default_rng(settings.seed)
    population = generator.uniform(-1, 1, (_POPULATION, settings.knots))
    population[:6] = np.array([1, -1, 0.4, -0.4, 0.15, -0.15])[:, None]
    bounds = [(-1, 1)] * settings.knots
    found = optimize.differential_evolution(
        loss,
        bounds,
        maxiter=settings.generations,
        tol=0,
        seed=generator,
        polish=False,
        init=population,
    )
    return spoofed(found.x)
