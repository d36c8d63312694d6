"""Easier versions of a scenario, for the early part of a training run."""

from gym_gensync.scenario.scenario import Scenario
from gym_gensync.scenario.shapes import RandomSpoof


def with_spoof_scaled(scenario: Scenario, share: float) -> Scenario:
    """The scenario with its random spoofs at this share of their size. A given spoof stays."""
    spoof = scenario.spoof
    if not isinstance(spoof, RandomSpoof):
        return scenario
    return scenario.replace(spoof=spoof.replace(size_rad=[share * size for size in spoof.size_rad]))
