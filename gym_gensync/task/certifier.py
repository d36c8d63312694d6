"""The certificate for a batch of observations, and what a user should be warned of."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point
from gym_gensync.compiled.records import Layout
from gym_gensync.compiled.references import constants_reader
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task import certificate
from gym_gensync.task.certificate import STATE_SIZE, Margins, certify, follow
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import FRESH, GAP_COS

_SETTLING_STEPS = 200
_MARGINS = Layout(Margins, lanes=1)
_margins_in = constants_reader(lambda _: _MARGINS)


class CertifiedSet(NamedTuple):
    """For each row, where the truth lies from now until the contacts would meet.

    A radius is infinite if the PMUs prove nothing.
    """

    phase_rad: Array
    phase_radius_rad: Array
    slip_rad_s: Array
    slip_radius_rad_s: Array
    holds: Flags
    """Whether all of the set is safe."""

    def row(self, number: int) -> "CertifiedSet":
        return CertifiedSet._make(column[number] for column in self)


@entry_point
def _update(
    observations: Observations,
    state: Array,
    starts: Flags,
    packed: Array,
    sets: Array,
    holds: Flags,
) -> bool:
    """Returns whether the observations are finite."""
    margins = _margins_in(certificate, packed)
    for value in observations.flat:
        if not math.isfinite(value):
            return False
    for row in range(len(observations)):
        follow(state[row], observations[row], margins, starts[row])
        sets[0, row], sets[1, row], sets[2, row], sets[3, row], holds[row] = certify(
            state[row], margins
        )
    return True


class Certifier:
    """Computes the certificate as the shield does. It must see every observation of an episode."""

    def __init__(self, nominal: Nominal) -> None:
        self._margins, self._pmus = _MARGINS.pack(Margins.of(nominal)), nominal.pmus
        self._widths = (len(nominal.spaces.observation), len(nominal.spaces.whole.observation))
        self.state_size = nominal.pmus * STATE_SIZE

    def update(
        self, observations: Observations, state: Array | None, starts: Flags
    ) -> tuple[CertifiedSet, Array]:
        """The sets for a batch, and the next state. The given state is left as it is."""
        given = np.ascontiguousarray(observations, np.float32)
        if given.ndim != 2 or given.shape[1] not in self._widths:
            raise ValueError(
                f"the certificate takes a batch of the env's own observations, of "
                f"{self._widths[1]} entries each: got shape {given.shape}"
            )
        rows = len(given)
        if state is None:
            state, starts = np.zeros((rows, self.state_size)), np.ones(rows, np.bool_)
        state, starts = np.array(state, float, order="C"), np.ascontiguousarray(starts, np.bool_)
        if state.shape != (rows, self.state_size) or starts.shape != (rows,):
            raise ValueError("state and starts must each have a row for each observation")
        sets, holds = np.empty((4, rows)), np.empty(rows, bool)
        by_pmu = state.reshape(rows, self._pmus, STATE_SIZE)
        if not _update(given, by_pmu, starts, self._margins, sets, holds):
            raise ValueError("an observation must be finite")
        return CertifiedSet(sets[0], sets[1], sets[2], sets[3], holds), state


def certifier_to_show(scenario: Scenario) -> Certifier | None:
    """None if every PMU may lie, so that a picture has no set to show."""
    has_a_set = scenario.pmus > scenario.as_told.spoofed_pmus
    return Certifier(Nominal.of(scenario)) if has_a_set else None


def warn_of_limits(nominal: Nominal, user: str) -> None:
    """Warn if the certificate cannot hold or cannot be trusted. ``user`` is what relies on it."""
    if cause := _why_it_never_holds(nominal):
        warnings.warn(f"{user} can never close the breaker: {cause}", stacklevel=3)
    elif nominal.motion_limits and nominal.motion_limits.bus_jumps:
        warnings.warn(
            f"{user} cannot allow for this load's jumps: one that comes just before contact can "
            "make a closure unsafe",
            stacklevel=3,
        )


def _why_it_never_holds(nominal: Nominal) -> str | None:
    if nominal.pmus <= nominal.spoofed_pmus:
        return (
            f"with pmus={nominal.pmus} and spoofed_pmus={nominal.spoofed_pmus}, no PMU is sure to "
            "be honest. Add PMUs, as GenSyncThreePmu-v0 does"
        )
    # The best case: a PMU that reads zero, in an episode whose bus was known from the start.
    margins, state = Margins.of(nominal), np.zeros((1, STATE_SIZE))
    ideal = np.zeros(len(nominal.spaces.observation), np.float32)
    ideal[[GAP_COS, FRESH]] = 1, nominal.dropout_probability < 1
    ideal[margins.voltage_entry] = margins.voltage_middle
    for _ in range(_SETTLING_STEPS):
        follow(state, ideal, margins, False)
    phase, slip = state[0, [certificate.PHASE_RADIUS, certificate.SLIP_RADIUS]]
    causes = "noise, dropouts, latency, breaker delay and the motion of the bus and the follower"
    if min(phase, np.pi) > margins.phase_limit:
        return (
            f"offsets of {margins.offset:.3g} rad, {causes} leave the phase uncertain by "
            f"{phase:.3g} rad, and phase_limit_rad is {margins.phase_limit:.3g}"
        )
    if slip > margins.slip_limit:
        return (
            f"{causes} leave the slip uncertain by {slip:.3g} rad/s, and slip_limit_rad_s is "
            f"{margins.slip_limit:.3g}"
        )
    if state[0, certificate.VOLTAGE] > 1:
        return (
            f"its offset, {causes} leave the voltage uncertain by "
            f"{state[0, certificate.VOLTAGE] / margins.voltage_scale:.3g} pu each way, and "
            f"voltage_limits_pu is {nominal.voltage_limits_pu}"
        )
    return None
