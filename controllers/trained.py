"""``learned``: the best policy that we have trained for each task of the challenge."""

from collections.abc import Callable

from gym_gensync.control.base import BatchController
from gym_gensync.network import Network
from gym_gensync.policies.policy import Policy
from gym_gensync.task.nominal import Nominal

from .expert import task_of
from .learners.blind import BlindLearner
from .learners.liar import LiarLearner
from .learners.spoof import SpoofLearner
from .learners.swing import SwingLearner
from .ppo import WEIGHTS

LEARNERS: dict[str, Callable[[Nominal, Network], BatchController]] = {
    "Deadline": Policy,
    "Spoof": SpoofLearner,
    "Liar": LiarLearner,
    "Swing": SwingLearner,
    "Machine": Policy,
    "Blind": BlindLearner,
}


def learned(nominal: Nominal, task: str | None = None) -> BatchController:
    """Builds the best trained policy for whichever task of the challenge it is given.

    This is ``learned``, which tells the task as ``expert`` does, and needs no torch. For
    ``Deadline`` and ``Machine`` a network gives the actions. For the other four, a network makes
    one judgement, and the steering is hand-written. docs/challenge.md says which.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        task: The name of the task whose policy to build, in place of the one it would choose.

    Returns:
        The controller of that task. Its ``network.metadata["training"]`` has the command that
            trained it.

    Raises:
        ValueError: If the task is unknown, or its policy cannot run in this scenario.
    """
    task = task_of(nominal, task)
    return LEARNERS[task](nominal, Network.load(WEIGHTS / f"learned-{task.lower()}.npz"))
