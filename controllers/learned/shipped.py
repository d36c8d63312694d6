"""The policies that come with the package."""

from pathlib import Path

from gym_gensync.network import Network
from gym_gensync.task.nominal import Nominal

from .policy import Policy

WEIGHTS = Path(__file__).parent / "weights"


class Ppo(Policy):
    """PPO from observations alone, with a generic filter bank as its memory."""

    by_row = True

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, Network.load(WEIGHTS / "ppo.npz"))


class PpoFiltered(Policy):
    """PPO on ``robust``'s estimate of the true bus."""

    by_row = True

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, Network.load(WEIGHTS / "ppo-filtered.npz"))


class PpoShielded(Policy):
    """PPO on three PMUs and the certified set, trained and run behind the shield."""

    by_row = True

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, Network.load(WEIGHTS / "ppo-shielded.npz"))


class PpoField(Policy):
    """One PPO policy for all four real machines, trained and run behind the shield."""

    by_row = True

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, Network.load(WEIGHTS / "ppo-field.npz"))
