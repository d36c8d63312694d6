"""Fit the belief of ``learned`` for Swing to whether a command would truly have been safe."""

from typing import Any

import numpy as np
import torch
from common import Net, Training, drive, fit, joined, steps_of
from gym_gensync.controllers.learners.swing import SwingLearner, is_near
from scipy.interpolate import CubicHermiteSpline

from gym_gensync.compiled.maths import wrap
from gym_gensync.evaluation.rollout import Stepper, limit_ratio

READY = slice(37, -2)
"""The steps on which the forecast has enough frames, and the contact lies within the episode."""


def vary(lots: np.random.Generator) -> dict[str, Any]:
    return {"noise_std_rad": 0.0005 * lots.uniform(1, 2)}


class Witness(SwingLearner):
    """It steers, and keeps its evidence, but never closes."""

    seen: list[dict[str, Any]]

    def closes(self, errors: Any, observations: Any, spent: Any) -> Any:
        self.seen.append(self.evidence(errors, observations))
        return np.zeros(len(observations), bool)


def chance_of_safety(stepper: Stepper, values: Any) -> Any:
    """For a command on each step, over the delays that the breaker may have."""
    scenario = stepper.env.scenario
    truth = dict(zip(stepper.env.batch.info_names, values.swapaxes(0, 1)[1:], strict=True))
    times = scenario.control_period_s * np.arange(len(values))
    phases = np.unwrap(truth["phase_error_rad"], axis=0)
    course, slow = CubicHermiteSpline(times, phases, truth["slip_rad_s"]), scenario.slow_breaker_s
    scatter, rare, chance = scenario.breaker_scatter_s, scenario.slow_breaker_probability, 0.0
    for late_s, odds in ((-scatter, (1 - rare) / 2), (scatter, (1 - rare) / 2), (slow, rare)):
        at = times + scenario.breaker_delay_s + late_s
        errors = truth | {"phase_error_rad": wrap(course(at)), "slip_rad_s": course(at, 1)}
        ratio = limit_ratio({f"contact_{name}": own for name, own in errors.items()}, scenario)
        chance += odds * (ratio <= 1)
    return chance


def main() -> None:
    run, inputs, chances = Training("Swing", vary), [], []
    witness = Witness(run.nominal, None)
    for stepper in run.batches(40, 250):
        state, values, witness.seen = None, [], []
        for _ in steps_of(run.standard):
            values.append(stepper.last.values.copy())
            actions, state = witness.predict(stepper.observations, state)
            drive(stepper, actions)
        seen = witness.seen[READY]
        evidence = {name: np.array([each[name] for each in seen]) for name in seen[0]}
        inputs.append(np.stack([*evidence.values()], -1)[near := is_near(evidence)])
        chances.append(chance_of_safety(stepper, np.array(values))[READY][near])
    x, y = joined(inputs), joined(chances).clamp(0, 1)
    net = Net(x, [32, 32, 1])

    def loss() -> torch.Tensor:
        odds = net(x[rows := torch.randint(len(x), (2048,))])[:, 0]
        return torch.nn.functional.binary_cross_entropy_with_logits(odds, y[rows])

    fit(net, loss, run.budget(10_000), 1e-2, 0.01)
    run.finish(net.network(evidence))


if __name__ == "__main__":
    main()
