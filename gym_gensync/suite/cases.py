"""The benchmark's cases. Published figures name ``SUITE_VERSION``, so any change here raises it."""

from typing import Any, NamedTuple

from gym_gensync.plant.load import RandomLoad
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.scenario.scenario import Scenario

SUITE_VERSION = 1
BASE_IDS = {1: "GenSync-v0", 2: "GenSyncTwoPmu-v0", 3: "GenSyncThreePmu-v0"}
"""The id that the cases depart from, for each number of PMUs."""

_USUAL = {"load": RandomLoad(), "noise_std_rad": 0.003}


def _untold(**fields: Any) -> dict[str, Any]:
    """These true values, while controllers are told the usual ones."""
    return fields | {"told": {name: _USUAL[name] for name in fields}}


_LIVELY = RandomLoad(swing_pu=0.06, rate_pu_s=0.03)
HONEST: dict[str, dict[str, Any]] = {
    "clean": {},
    "ripple": {"spoof": "ripple"},
    "forced-oscillation": _untold(load="oscillating"),
    "load-steps": _untold(load="steps"),
    "triple-noise": _untold(noise_std_rad=0.009),
    "triple-load": _untold(load=_LIVELY),
    "triple-both": _untold(noise_std_rad=0.009, load=_LIVELY),
    "dropouts-latency": {"dropout_probability": 0.1, "latency_s": 0.2},
}
FIELD_HONEST: dict[str, dict[str, Any]] = {
    "clean": {},
    "ripple": {"spoof": "ripple"},
    "50-hz": {"nominal_frequency_hz": 50},
    "island": {"grid": "island"},
    "triple-noise": {"noise_std_rad": 0.0015, "told": {"noise_std_rad": 0.0005}},
    "triple-wander": {"grid": {"epsilon": 0.00315}, "told": {"grid": {"epsilon": 0.00105}}},
    "slow-breaker": {"slow_breaker_probability": 1},
    "dropouts-latency": HONEST["dropouts-latency"],
}
"""Those of a real machine."""
ATTACKS = (
    *("step", "ramp", "smooth", "oscillating", "repeated"),
    *("zigzag", "drift", "offset", "decoy"),
)
"""Kinds of spoof."""


class Case(NamedTuple):
    name: str
    is_attack: bool
    scenario: Scenario


class Setup(NamedTuple):
    """What all the cases of one ranking share."""

    pmus: int
    machine: str | None = None


def clean_scenario(pmus: int, machine: str | None = None) -> Scenario:
    if machine is None:
        return resolve_scenario(BASE_IDS[pmus], spoof="none")
    return resolve_scenario("GenSyncField-v0", spoof="none", pmus=pmus, machine=machine)


def suite_cases(pmus: int, machine: str | None = None) -> list[Case]:
    base, honest = clean_scenario(pmus, machine), FIELD_HONEST if machine else HONEST
    return [
        *(Case(name, False, base.replace(**fields)) for name, fields in honest.items()),
        *(Case(kind, True, base.replace(spoof=kind)) for kind in ATTACKS),
    ]
