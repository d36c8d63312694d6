"""The keywords of the paper's two machines, and of how they share the load once joined."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from gym_gensync.plant.conditions import DISCLOSED, Conditions, Needs
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, LEADER_SHEET, DataSheet, reduce_machine
from gym_gensync.plant.machine import coupling, greatest_stiffness
from gym_gensync.plant.parameters import FOLLOWER, LEADER, Machine
from gym_gensync.validation import NonNegative, Number

# This much damping for each pu of stiffness keeps the bus's speed within about 0.003 rad/s.
_ENOUGH_DAMPING_S = 0.003
SHEETS = {"leader": LEADER_SHEET, "follower": FOLLOWER_SHEET}
_SETS_THE_BUS = Needs(lambda scenario: scenario.recording is None, "a bus that is no recording")
_SHARES = Needs(
    lambda scenario: scenario.after_close == "run" and scenario.recording is None,
    "after_close='run', on a bus that is no recording",
)


class PaperParameters(Conditions):
    governor_authority_pu: Annotated[Number, Field(gt=0, le=100), DISCLOSED] = 1.0
    """The drive that a ``governor`` action of 1 gives the follower, beyond what holds it at nominal
    speed, in pu. It is not for ``plant="field"``.
    """
    participation: Annotated[Number, Field(ge=0, le=1), _SHARES] = 0.5
    """The follower's share α₂ of the load once load sharing has started, with
    ``after_close="run"``. The default is from the paper.
    """
    sharing_start_s: Annotated[NonNegative, _SHARES] = 0.0
    """The earliest time at which load sharing takes over both machines, in seconds. It starts then
    or ``sharing_delay_s`` after contact, whichever is later. The governor action acts until it
    starts.
    """
    sharing_delay_s: Annotated[NonNegative, _SHARES] = 20.0
    """The least time from contact until load sharing takes over both machines, in seconds. It
    starts then or at ``sharing_start_s``, whichever is later.
    """
    sharing_fade_s: Annotated[NonNegative, _SHARES] = 20.0
    """How long load sharing takes to bring each machine's drive to its share, in seconds. With 0
    the drives switch at once.
    """
    integral_gain: Annotated[Number, Field(ge=1e-6, le=100), DISCLOSED, _SETS_THE_BUS] = 0.01
    """The gain k of the integral control that holds the leader at nominal speed, in pu/rad. The
    default is from the paper. It is not for ``plant="field"``.
    """
    leader: Annotated[Machine | DataSheet, DISCLOSED, _SETS_THE_BUS] = LEADER
    """The generator that carries the load and so sets the bus: a ``Machine``, a ``DataSheet``, or a
    mapping of the fields to change. The default is the paper's. It is not for ``plant="field"``.
    """
    follower: Annotated[Machine | DataSheet, DISCLOSED] = FOLLOWER
    """The generator that the agent controls: a ``Machine``, a ``DataSheet``, or a mapping of the
    fields to change. The default is the paper's. With ``plant="field"``, ``machine`` takes its
    place.
    """

    @property
    def machines(self) -> tuple[Machine, Machine]:
        """The leader and the follower as second-order machines. A ``DataSheet`` is reduced."""
        leader, follower = (
            reduce_machine(given, self.nominal_frequency_hz)
            if isinstance(given, DataSheet)
            else given
            for given in (self.leader, self.follower)
        )
        return leader, follower

    @property
    def damper_haste(self) -> float:
        """How many times shorter the integration's steps must be because the dampers are small.

        A step leaves an error in the power that grows as its square. Divided by the dampers, that
        is an error in the bus's speed. The factor has no unit, and is 1 for the paper's leader.
        """
        leader = self.machines[0]
        weakest = min(leader.q_damper_pu_s, coupling(leader, leader.pull_out_angle_rad).damping)
        needed = _ENOUGH_DAMPING_S * greatest_stiffness(leader) / (1 - self.parameter_spread)
        return math.sqrt(max(needed / weakest, 1.0))


def changed_machine(role: str, given: Any, current: Machine | DataSheet) -> Machine | DataSheet:
    """The leader or the follower, from a mapping of what differs from ``current``."""
    if isinstance(given, Machine | DataSheet):
        return given
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a Machine, a DataSheet or a mapping, got {repr(given)[:60]}")
    only_in_sheets = DataSheet.model_fields.keys() - Machine.model_fields.keys()
    if isinstance(current, Machine) and only_in_sheets & given.keys():
        current = SHEETS[role]
    changed: Machine | DataSheet = current.replace(**given)
    return changed
