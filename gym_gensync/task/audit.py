"""Which of the certificate's assumptions failed, when a closure that it allowed was unsafe.

This is the second line of defence. It reads the truth, and nothing that acts ever sees it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.pmu import record_of
from gym_gensync.task.certificate import packed_margins
from gym_gensync.task.nominal import Nominal

KEY = "failed_assumption"
"""The key of the info, and the column of an evaluation's episodes."""


def failed_assumption(scenario: Scenario, read: Callable[[str], Any]) -> str:
    """``read`` gives a field of the episode's slot, by its name, just after the contact."""
    allowed, causes = scenario.told.get("spoofed_pmus", scenario.spoofed_pmus), []
    if (liars := _liars(scenario, read)) > allowed:
        causes.append(f"{liars} of the PMUs lied, but it allows for {allowed}")
    elif scenario.has_load and scenario.load_limits.jumps:
        causes.append("the load makes jumps, which no limit of the bus's motion covers")
    if scenario.wiring != "correct":
        causes.append(f"the PMUs' wiring is {scenario.wiring}, which no offset of theirs covers")
    causes += _false_design_data(scenario) if scenario.told else []
    return "; ".join(causes) or (
        f"the bus or the follower moved faster than the motion_limits of plant={scenario.plant!r}"
    )


def _liars(scenario: Scenario, read: Callable[[str], Any]) -> int:
    def lies(pmu: str) -> bool:
        moved = read(f"{pmu}.offset") - read(f"{pmu}.drawn_offset")
        return bool(read(f"{pmu}.spoofed") * read("spoof.value") + moved)

    return sum(lies(record_of(number)) for number in range(1, scenario.pmus + 1))


@functools.lru_cache(maxsize=16)
def _false_design_data(scenario: Scenario) -> list[str]:
    """Each field of ``told`` whose true value would have given the certificate other margins."""

    def margins(without: str) -> Any:
        told = {name: value for name, value in scenario.told.items() if name != without}
        return packed_margins(Nominal.of(scenario.replace(told=told)), hold=True)[0]

    def matters(name: str) -> bool:
        try:
            return not np.array_equal(margins(name), margins(""))
        except ValueError:  # The other told values do not fit the true one.
            return True

    def described(name: str) -> str:
        true, told = getattr(scenario, name), scenario.told[name]
        if isinstance(told, float) and isinstance(true, float):
            return f"{name} is {true:.3g}, but it was told {told:.3g}"
        return f"{name} is not as it was told"

    return [described(name) for name in scenario.told if name != "spoofed_pmus" and matters(name)]
