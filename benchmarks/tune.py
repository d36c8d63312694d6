"""Tune the fixed steering of real machines, or ``pulse``. Both get the same search and cost.

python benchmarks/tune.py steering
python benchmarks/tune.py quieting
python benchmarks/tune.py pulse --episodes 1000

It prints values for ``Gains`` in controllers/gains.py, ``Quieting`` in quieting.py or
``PulseSettings`` in pulse.py. No proof stands behind ``pulse``, so it needs more episodes to show
how often a setting is unsafe.
"""

import argparse
import functools
import math
from typing import Any

import numpy as np
from gym_gensync.controllers.autosync import AutoSynchronizer
from gym_gensync.controllers.certified import CertifiedSynchronizer
from gym_gensync.controllers.gains import Gains
from gym_gensync.controllers.pulse import PulseSynchronizer
from gym_gensync.controllers.quieting import Quieting
from scipy.optimize import differential_evolution

from gym_gensync import GenSyncVectorEnv, Nominal
from gym_gensync.evaluation.rollout import VALIDATION_SEED, roll_out
from gym_gensync.plant.field.machines import KINDS
from gym_gensync.scenario.files import resolve_scenario

SITES: list[tuple[float, dict[str, Any]]] = [
    *((1, {"machine": kind}) for kind in KINDS),
    # These hunt under settings that suit only the defaults.
    (0.1, {"machine": {"kind": "gas", "H": 2.5}}),
    (0.1, {"machine": {"deadband_hz": 0.1}}),
    (0.1, {"control_period_s": 0.25}),
]
"""Each has its share of ``--episodes``."""
QUICK_SITES: list[tuple[float, dict[str, Any]]] = [
    (0.5, {"breaker_delay_s": 0.25}),
    (0.5, {"machine": {"speed_rate_pu_s": 0.008}}),
    (0.5, {"machine": {"kind": "gas", "speed_rate_pu_s": 0.015}}),
    (0.5, {"machine": {"H": 2, "speed_rate_pu_s": 0.008}, "noise_std_rad": 0.004}),
    (0.25, {"machine": {"deadband_hz": 0}, "breaker_delay_s": 0.15}),
]
"""Here the certificate holds only once the machine is quiet."""
HORIZON_S = 120
# What an episode counts for, in seconds, if it never closes or closes unsafely.
OPEN_S, UNSAFE_S = 300, 3000
POPULATION = 4
"""So many candidates for each value that is tuned."""
RANGES = {
    "steering": {
        "phase": (0.2, 4),
        "lag_s": (0.1, 5),
        "braking": (0.1, 1),
        "stopping": (0.1, 1),
        "slip": (0.5, 8),
        "acceleration": (0, 3),
        "coasting": (0, 5),
        "crossing_rad_s": (0.01, 1),
    },
    "quieting": {
        "slowness_s": (0.2, 0.7),
        "settling_s": (0.2, 1.5),
        "phase_share": (0.2, 0.8),
        "slip_share": (0.15, 0.7),
        "leaving": (1, 3),
        "band_share": (0, 0.6),
    },
    "pulse": {
        "aim": (0.2, 0.9),
        "band": (0.02, 0.5),
        "gain": (0.2, 1.5),
        "shortest_s": (0.01, 0.4),
        "longest_s": (0.5, 6),
        "pause_s": (0.1, 3),
        "settling": (0, 3),
        "top_slip": (0.5, 1),
        "window": (0.1, 0.9),
    },
}


@functools.cache
def env_of(site: int, episodes: int) -> tuple[GenSyncVectorEnv, Nominal]:
    share, fields = (SITES + QUICK_SITES)[site]
    scenario = resolve_scenario("GenSyncField-v0", spoof="none", horizon_s=HORIZON_S, **fields)
    env = GenSyncVectorEnv(num_envs=math.ceil(share * episodes), scenario=scenario)
    return env, Nominal.of(scenario)


def build(name: str, nominal: Nominal, values: dict[str, float]) -> list[Any]:
    """The steering is shared, so the baseline counts as much as ``certified``."""
    if name == "pulse":
        return [PulseSynchronizer(nominal, "fixed", **values)]
    if name == "quieting":
        certified = CertifiedSynchronizer(nominal, steering="fixed")
        certified.quieter.settings = Quieting(**values)
        return [certified]
    controllers: list[Any] = [
        AutoSynchronizer(nominal, "fixed"),
        CertifiedSynchronizer(nominal, False, "fixed"),
    ]
    for controller in controllers:
        controller.real.gains = Gains(**values)
    return controllers


def cost_s(point: Any, name: str, episodes: int) -> float:
    """The mean time to a safe closure, over all the sites."""
    costs = []
    for site in range(len(SITES) + len(QUICK_SITES) * (name == "quieting")):
        env, nominal = env_of(site, episodes)
        for controller in build(name, nominal, dict(zip(RANGES[name], point, strict=True))):
            played = roll_out(env, controller, VALIDATION_SEED)
            times_s = np.nan_to_num(played["contact_time_s"], nan=OPEN_S)
            costs.append(np.where(played["outcome"] == "unsafe", UNSAFE_S, times_s))
    return float(np.concatenate(costs).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description="Tune on validation seeds.")
    parser.add_argument("name", choices=RANGES)
    parser.add_argument("--generations", type=int, default=16)
    parser.add_argument("--episodes", type=int, default=200, help="for each machine")
    arguments = parser.parse_args()
    ranges = RANGES[arguments.name]

    def report(intermediate_result: Any) -> None:
        values = zip(ranges, intermediate_result.x, strict=True)
        listed = ", ".join(f"{name}={value:.3g}" for name, value in values)
        print(f"{intermediate_result.fun:.2f} s: {listed}", flush=True)

    differential_evolution(
        cost_s,
        list(ranges.values()),
        (arguments.name, arguments.episodes),
        maxiter=arguments.generations,
        popsize=POPULATION,
        tol=0,
        seed=0,
        polish=False,
        callback=report,
    )


if __name__ == "__main__":
    main()
