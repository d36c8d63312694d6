"""Fit the belief of ``learned`` for Spoof to the true error of the particle filter's mean."""

from typing import Any

import numpy as np
import torch
from common import Net, Training, drive, fit, joined, steps_of
from gym_gensync.controllers.learners.spoof import EDGES_RAD, SpoofLearner
from gym_gensync.controllers.steering import measured_gap

from gym_gensync.compiled.maths import wrap
from gym_gensync.engine.outputs import PHASE_ERROR
from gym_gensync.sensors.observation import BUS_ANGLE, OWN_SPEED

SIZE = 500
FIRST_UPDATE = 15
"""No follower is ready to close before this."""


def vary(lots: np.random.Generator) -> dict[str, Any]:
    return {"noise_std_rad": 0.003 * lots.uniform(1, 2)}


def main() -> None:
    run, inputs, errors = Training("Spoof", vary), [], []
    learner = SpoofLearner(run.nominal, None)
    # What the PMU reports does not depend on the follower, which is only kept from running away.
    for stepper in run.batches(80, SIZE):
        state, seen, truth = None, [], []
        for step in steps_of(run.standard):
            observations = stepper.observations
            due, out, state = learner.track(observations, state, np.full(SIZE, step == 0))
            if due.all():
                evidence = learner.evidence(out, *state)
                seen.append(np.column_stack([*evidence.values()]).astype("f4"))
                phase = measured_gap(observations) + observations[:, BUS_ANGLE] - state[0][:, 3]
                truth.append(wrap(phase - stepper.last.values[PHASE_ERROR]))
            drive(stepper, np.c_[-observations[:, OWN_SPEED], np.zeros(SIZE)])
        inputs.append(np.stack(seen, 1))
        errors.append(np.stack(truth, 1))
    x, y, edges = joined(inputs), joined(errors), torch.tensor(EDGES_RAD, dtype=torch.float32)
    # An episode's mirror image is as likely as itself.
    signed = torch.tensor([name.startswith("signed") for name in evidence])
    net = Net(torch.cat([x[:2000], torch.where(signed, -x[:2000], x[:2000])]), [48, 26], memory=48)

    def loss() -> torch.Tensor:
        rows, sign = torch.randint(len(x), (128,)), torch.randn(128, 1).sign()
        belief = net(torch.where(signed, sign[..., None] * x[rows], x[rows]))[:, FIRST_UPDATE:]
        bins = torch.bucketize(sign * y[rows], edges)[:, FIRST_UPDATE:]
        return torch.nn.functional.cross_entropy(belief.flatten(0, 1), bins.flatten())

    fit(net, loss, run.budget(2000), 1e-2, 0.05)
    run.finish(net.network(evidence))


if __name__ == "__main__":
    main()
