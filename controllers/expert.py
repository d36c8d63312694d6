"""``expert``: whichever of the controllers in ``experts/`` suits the task."""

from collections.abc import Callable

from gym_gensync.control.base import BatchController
from gym_gensync.task.nominal import Nominal
from gym_gensync.validation import unknown

from .experts.blind import BlindExpert
from .experts.deadline import DeadlineExpert
from .experts.liar import LiarExpert
from .experts.machine import MachineExpert
from .experts.spoof import SpoofExpert
from .experts.swing import SwingExpert

EXPERTS: dict[str, Callable[[Nominal], BatchController]] = {
    "Deadline": DeadlineExpert,
    "Spoof": SpoofExpert,
    "Liar": LiarExpert,
    "Swing": SwingExpert,
    "Machine": MachineExpert,
    "Blind": BlindExpert,
}
# An approach from the usual start takes up to about this long, so less time is a race.
_RACE_S = 10.0


def expert(nominal: Nominal, task: str | None = None) -> BatchController:
    """Builds the best hand-written controller for whichever task of the challenge it is given.

    This is ``expert``. It tells the task from the design data alone, so in another scenario it
    takes the controller of the task that is most alike. docs/challenge.md has their methods.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        task: The name of the task whose controller to build, in place of the one it would choose.

    Returns:
        The controller of that task.

    Raises:
        ValueError: If the task is unknown, or its controller cannot run in this scenario.
    """
    return EXPERTS[task_of(nominal, task)](nominal)


def task_of(nominal: Nominal, named: str | None = None) -> str:
    if named is not None:
        if not (isinstance(named, str) and named in EXPERTS):
            raise ValueError(unknown("task", named, EXPERTS))
        return named
    if nominal.local_relay:
        return "Blind"
    if nominal.setters and (limits := nominal.motion_limits):
        outruns_setter = limits.bus_acceleration_rad_s2 > nominal.setters.speed_rate_rad_s2
        return "Swing" if outruns_setter or limits.bus_jumps else "Machine"
    if nominal.pmus > 1:
        return "Liar"
    return "Deadline" if nominal.horizon_s <= _RACE_S else "Spoof"
