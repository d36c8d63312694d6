"""The certificate for a batch of observations."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations, carried
from gym_gensync.compiled.jit import are_ours, entry_point, nothing
from gym_gensync.compiled.pipeline import is_ours
from gym_gensync.compiled.references import packed_reader
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.interface import Sensor
from gym_gensync.sensors.local_relay import offsets_left
from gym_gensync.task.certificate import certificate_for, margins_view, packed_margins
from gym_gensync.task.nominal import Nominal


class CertifiedSet(NamedTuple):
    """The ranges that hold the true phase error and slip, from now until the contacts would meet.

    Each range is a middle and a radius, and each field is an array of shape (n,), with a value for
    each observation of the batch. A radius is infinite if the PMUs prove nothing. The middle is
    then that of the values on which most PMUs agree.
    """

    phase_rad: Array
    """The middle of the range of phase errors (the follower's angle minus the bus's), in rad."""
    phase_radius_rad: Array
    """The furthest that the true phase error can be from ``phase_rad``, in rad."""
    slip_rad_s: Array
    """The middle of the range of slips (the follower's speed minus the bus's), in rad/s."""
    slip_radius_rad_s: Array
    """The furthest that the true slip can be from ``slip_rad_s``, in rad/s."""
    holds: Flags
    """Whether the certificate holds, so that a closure commanded now is safe.

    It holds when both ranges lie wholly within their limits. With a real machine, the range of the
    voltage error must do so too.
    """

    def row(self, number: int) -> "CertifiedSet":
        """Pick out the set of one observation of the batch.

        Args:
            number: The observation's row in the batch, from 0.

        Returns:
            A set whose fields are single values rather than arrays.
        """
        return CertifiedSet._make(column[number] for column in self)


@functools.cache
def _updater(sensors: tuple[Sensor, ...], law: Any) -> Any:
    """The compiled function that updates a batch of certificates, and then applies a law."""
    layout, follow, certify = certificate_for(sensors)
    margins_in = packed_reader(layout)

    def update(
        observations: Observations,
        state: Array,
        starts: Flags,
        packed: Array,
        sets: Array,
        holds: Flags,
        settings: Any,
    ) -> bool:
        """Returns whether the observations are finite."""
        margins = margins_in(packed)
        for value in observations.flat:
            if not math.isfinite(value):
                return False
        for row in range(len(observations)):
            follow(state[row], observations[row], margins, starts[row])
            proof, holds[row] = certify(state[row], margins)
            sets[0, row], sets[1, row], sets[2, row], sets[3, row], _ = proof
        law(settings, observations, starts, sets, holds)
        return True

    is_kept = are_ours(*(sensor.equations for sensor in sensors)) and is_ours(law.__module__)
    return entry_point(update, "_".join([*(own.name for own in sensors), law.__name__]), is_kept)


class Certifier:
    """Computes the certificate, a proof from the observations that closing now would be safe.

    Each PMU's reading is widened to a range that holds the truth if that PMU is honest. At most
    ``spoofed_pmus`` of them lie, so the truth is among the values that all but that many agree on.
    These values are the certified set, and the certificate holds when all of them are within the
    limits. It can therefore hold only if there are more PMUs than may be spoofed.

    This is the very computation that the shield runs. It must be given every observation of an
    episode in turn. docs/certificate.md has the argument and its assumptions.

    Args:
        nominal: The scenario's design data, from ``Nominal.of(scenario)``.
        hold: Whether the setters stop at the command to close, so that the proof can use the
            follower's recent history. By default that is so with ``shield="hold"``. Otherwise it is
            the caller's promise, and the proof is false unless the caller keeps it.

    Attributes:
        hold: Whether the proof takes the setters to stop.
        state_size: How many numbers the state holds for each episode.

    Raises:
        ValueError: If the design data has no ``motion_limits``.
    """

    def __init__(self, nominal: Nominal, hold: bool | None = None) -> None:
        self.hold = nominal.shield == "hold" if hold is None else hold
        self._nominal, self._sensors = nominal, nominal.sensors
        self._margins, self.state_size = packed_margins(nominal, self.hold)
        self._widths = (len(nominal.spaces.observation), len(nominal.spaces.whole.observation))

    def update(
        self, observations: Observations, state: Array | None, starts: Flags
    ) -> tuple[CertifiedSet, Array]:
        """Take in one step's observations, and work out the certified set of each.

        Args:
            observations: A batch of observations as the env gives them with no wrappers, of shape
                (n, entries).
            state: The state that the last call returned, of shape (n, state_size). It is not
                modified. None begins an episode in every row.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The certified sets, and the state to pass to the next call.

        Raises:
            ValueError: If an argument has the wrong shape, or an observation is not finite.
        """
        sets, holds, state = self._run(observations, state, starts)
        return CertifiedSet(sets[0], sets[1], sets[2], sets[3], holds), state

    def _run(
        self,
        observations: Observations,
        state: Array | None,
        starts: Flags,
        law: Any = nothing,
        settings: Any = (),
    ) -> tuple[Array, Flags, Array]:
        """The same compiled call then runs ``law(settings, observations, starts, sets, holds)``."""
        given = np.ascontiguousarray(observations, np.float32)
        if given.ndim != 2 or given.shape[1] not in self._widths:
            raise ValueError(
                f"the certificate takes a batch of the env's own observations, of "
                f"{self._widths[1]} entries each: got shape {given.shape}"
            )
        rows = len(given)
        state, starts = carried(state, starts, (rows, self.state_size))
        state, sets, holds = state.copy(), np.empty((4, rows)), np.empty(rows, np.bool_)
        update = _updater(self._sensors, law)
        if not update(given, state, starts, self._margins, sets, holds, settings):
            raise ValueError("an observation must be finite")
        return sets, holds, state

    def clock_offsets(self, state: Array) -> tuple[Array, Array]:
        """Read from a state the offsets of the PMUs' common clock that fit every reading so far.

        Args:
            state: What ``update`` returned, of shape (n, state_size).

        Returns:
            The middles and the radii of some arcs, in rad, each of shape (n, arcs). A radius of 0
                marks a spare arc. The first arc holds all the others, and is the one that the proof
                uses. Those after it are the ones that a ``local_relay`` left at its last poll.
        """
        margins = margins_view(self._nominal, self._margins)
        whole = state[:, margins.pmu.clock, None], state[:, margins.pmu.clock + 1, None]
        parts = offsets_left(state, margins) if self._nominal.local_relay else whole
        return np.hstack([whole[0], parts[0]]), np.hstack([whole[1], parts[1]])


def certifier_to_show(scenario: Scenario, hold: bool | None = None) -> Certifier | None:
    """None if every PMU may lie, so that a picture has no set to show."""
    has_a_set = scenario.pmus > scenario.as_told.spoofed_pmus
    return Certifier(Nominal.of(scenario), hold) if has_a_set else None
