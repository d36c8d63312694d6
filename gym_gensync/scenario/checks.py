"""Whether a scenario's fields fit together. Each is checked by itself where it is declared."""

import warnings
from typing import TYPE_CHECKING

from gym_gensync.plant.registry import plants_with_field
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.curves import Curve
from gym_gensync.scenario.shapes import RandomSpoof, StepLoad, load_limits
from gym_gensync.sensors.spoof import MOST_SPOOF_RAD

if TYPE_CHECKING:
    from gym_gensync.scenario.scenario import Scenario

MOST_STEPS = 10_000_000
MOST_LATENCY_FRAMES = 256
# Assumed: a real bus takes about this long to wander away from its own past.
_LEAST_DECOY_ROOM_S = 120.0


def check_together(scenario: "Scenario") -> None:
    """Raise a ``ValueError`` that names the first conflict."""
    _check_plant(scenario)
    if (
        scenario.recording
        and scenario.recording.nominal_frequency_hz != scenario.nominal_frequency_hz
    ):
        raise ValueError(
            f"nominal_frequency_hz is {scenario.nominal_frequency_hz:g}, but the recording's is "
            f"{scenario.recording.nominal_frequency_hz:g}: leave it out, or give it to read_pmu or "
            "Recording too"
        )
    if scenario.horizon_s / scenario.control_period_s > MOST_STEPS:
        raise ValueError(f"horizon_s is more than {MOST_STEPS:,} control periods")
    if scenario.latency_s / scenario.control_period_s > MOST_LATENCY_FRAMES:
        raise ValueError(f"latency_s is more than {MOST_LATENCY_FRAMES} control periods")
    for name, most in scenario.plant_model.start_limits(scenario).items():
        if max(map(abs, getattr(scenario, f"start_{name}") or [0])) > most:
            raise ValueError(f"start_{name} must lie within ±{most:.4g}")
    if scenario.breaker_scatter_s > scenario.breaker_delay_s:
        raise ValueError("breaker_scatter_s must not be more than breaker_delay_s")
    if (
        scenario.voltage_limits_pu
        and scenario.voltage_limits_pu[0] == scenario.voltage_limits_pu[1]
    ):
        raise ValueError("voltage_limits_pu must be a range, such as (0, 0.05)")
    if scenario.spoofed_pmus > scenario.pmus:
        raise ValueError(
            f"spoofed_pmus is {scenario.spoofed_pmus}, but pmus is only {scenario.pmus}"
        )
    if not callable(scenario.load):
        _check_load(scenario)
    if not callable(scenario.spoof):
        _check_spoof(scenario, scenario.spoof)


def _check_spoof(scenario: "Scenario", spoof: RandomSpoof | Curve | Attacker) -> None:
    if isinstance(spoof, Attacker):
        if scenario.spoofed_pmus not in (0, spoof.captured):
            raise ValueError(
                f"{spoof.source} was trained with spoofed_pmus={spoof.captured}, and not "
                f"{scenario.spoofed_pmus}"
            )
        return
    if isinstance(spoof, Curve):
        sizes = spoof.values
    else:
        sizes = (*spoof.size_rad, *spoof.ripple_rad, *spoof.drift_rad_s)
    if max(map(abs, sizes)) > MOST_SPOOF_RAD:
        raise ValueError(f"spoof must lie within ±{MOST_SPOOF_RAD:g} rad")


def _check_plant(scenario: "Scenario") -> None:
    plant = scenario.plant_model
    for name, value in scenario:
        if (owners := plants_with_field(name)) and value and name not in plant.own_fields:
            raise ValueError(
                f"{name} needs plant={owners[0]!r}, but the plant is {scenario.plant!r}"
            )
    for name in plant.unused_fields(scenario):
        # The id of real machines has the island's load ready, whichever its bus.
        if getattr(scenario, name) not in (type(scenario).model_fields[name].default, StepLoad()):
            where = " on this bus: it needs grid='island'" if "load" in name else ""
            raise ValueError(f"{name} has no effect with plant={scenario.plant!r}{where}")
    if scenario.after_close == "run" and not plant.runs_past_contact:
        raise ValueError(f"after_close='run': plant={scenario.plant!r} has no joined model")
    plant.check(scenario)


def _check_load(scenario: "Scenario") -> None:
    low, high, *_ = load_limits(scenario.load)
    if low < 0:
        raise ValueError(f"load must not be negative, but reaches {low:.4g} pu")
    high = max(high, scenario.mean_load_pu)
    most = scenario.plant_model.greatest_load_pu(scenario)
    if high >= most:
        raise ValueError(
            f"the leader cannot carry a load of {high:.4g} pu: its limit is {most:.4g} pu"
        )


def has_decoy(scenario: "Scenario") -> bool:
    spoof = scenario.carried_spoof
    return isinstance(spoof, RandomSpoof) and bool(dict(spoof.odds).get("decoy"))


def warn_of_weak_decoy(scenario: "Scenario") -> None:
    """A decoy is another window of the recording, so it is harmless if all windows are alike."""
    if scenario.recording is None or not has_decoy(scenario):
        return
    window_s = scenario.window_s  # It reads the whole recording.
    spare = [end - start - window_s for start, end in scenario.recording.stretches()]
    if (room_s := sum(max(each, 0.0) for each in spare)) < _LEAST_DECOY_ROOM_S:
        warnings.warn(
            f"the recording has only {room_s:.0f} s to spare beyond the horizon, so a decoy is "
            "much like the true bus and controllers will look safer than they are: shorten "
            f"horizon_s or use a longer recording, until {_LEAST_DECOY_ROOM_S:g} s are spare",
            stacklevel=2,
        )
