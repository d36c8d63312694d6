"""Easier versions of a scenario, for the early part of a training run."""

from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import RandomSpoof


def spoof_share(steps: int, budget: int) -> float:
    """None of the spoof until 30% of the budget, and all of it from 70%.

    Met with whole spoofs from the start, a policy settles on never closing.
    """
    return min(max((steps / budget - 0.3) / 0.4, 0.0), 1.0)


def with_spoof_scaled(scenario: Scenario, share: float) -> Scenario:
    """The scenario with its random spoofs at this share of their size. A given spoof stays."""
    spoof = scenario.spoof
    if not isinstance(spoof, RandomSpoof):
        return scenario
    return scenario.replace(spoof=spoof.replace(size_rad=[share * size for size in spoof.size_rad]))
