"""Fit the belief of ``learned`` for Liar to which of the two PMUs was nearer to the truth."""

from typing import Any

import numpy as np
import torch
from common import Net, Training, drive, fit, joined, steps_of
from gym_gensync.controllers.learners.liar import LiarLearner

from gym_gensync.compiled.maths import wrap
from gym_gensync.engine.outputs import PHASE_ERROR
from gym_gensync.task.spaces import pmu_places, pmu_readings


def vary(lots: np.random.Generator) -> dict[str, Any]:
    swing, rate = np.exp(lots.uniform(np.log(0.8), np.log(2)) + lots.uniform(-0.15, 0, 2))
    return {"load": {"shape": "random", "swing_pu": 0.02 * swing, "rate_pu_s": 0.01 * rate}}


class Witness(LiarLearner):
    """It keeps the record that it is to judge."""

    record = None

    def judge(self, record: Any) -> Any:
        self.record = record
        return [0, 1]


def main() -> None:
    run, inputs, firsts = Training("Liar", vary), [], []
    witness = Witness(run.nominal, None)
    for stepper in run.batches(140, 1000):
        state = witness.record = None
        for _ in steps_of(run.standard):
            actions, state = witness.predict(stepper.observations, state)
            if witness.record is not None:
                break
            drive(stepper, actions)
        is_open = stepper.env.batch.field("contact.time") == np.inf
        gaps = pmu_readings(stepper.observations, pmu_places(witness.observation_names, 2))[0]
        errors = abs(wrap(gaps - stepper.last.values[PHASE_ERROR, :, None]))[is_open]
        evidence = witness.evidence(witness.record[is_open])
        inputs.append(np.stack([*evidence.values()], -1).swapaxes(0, 1))
        firsts.append(errors[:, 0] < errors[:, 1])
    x, y = joined(inputs), joined(firsts)
    net = Net(x, [48, 48, 1])

    def loss() -> torch.Tensor:
        first, second = net(x[rows := torch.randint(len(x), (256,))])[..., 0].T
        return torch.nn.functional.binary_cross_entropy_with_logits(first - second, y[rows])

    fit(net, loss, run.budget(3000), 5e-3, 0.1)
    run.finish(net.network(evidence))


if __name__ == "__main__":
    main()
