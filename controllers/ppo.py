"""The policies that come with the package."""

from pathlib import Path

from gym_gensync.network import Network
from gym_gensync.policies.policy import Policy
from gym_gensync.task.nominal import Nominal

WEIGHTS = Path(__file__).parent / "weights"


class Ppo(Policy):
    """Runs a PPO policy that learned from observations, with no model of the grid.

    This is ``ppo``, which was trained on ``GenSync-v0``. Its memory is the generic filter
    ``"bank"``. It goes by the first PMU, does not run on real machines, and has no options.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.

    Attributes:
        network: The trained network. Its ``metadata["training"]`` records how it was trained.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, Network.load(WEIGHTS / "ppo.npz"))


class PpoFiltered(Policy):
    """Runs a PPO policy that also sees ``robust``'s estimate of the true bus.

    This is ``ppo-filtered``, which was trained on ``GenSync-v0`` behind the filter ``"estimate"``.
    That is the estimate of ``robust(adaptive=False)``. It goes by the first PMU, does not run on
    real machines, and has no options.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.

    Attributes:
        network: The trained network. Its ``metadata["training"]`` records how it was trained.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, Network.load(WEIGHTS / "ppo-filtered.npz"))


class PpoShielded(Policy):
    """Runs a PPO policy for three PMUs, whose shield blocks any unproved closure.

    This is ``ppo-shielded``, which was trained on ``GenSyncThreePmu-v0`` and sees the certified set
    through the filter ``"certificate"``. It learned behind the shield, which ignores a close
    command unless the certificate holds, and brings that shield to an env that has none. It needs
    at least three PMUs, does not run on real machines, and has no options.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.

    Attributes:
        network: The trained network. Its ``metadata["training"]`` records how it was trained.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, Network.load(WEIGHTS / "ppo-shielded.npz"))


class PpoField(Policy):
    """Runs one PPO policy for all four real machines, behind the shield.

    This is ``ppo-field``, which was trained on the diesel, gas, steam and hydro units of
    ``GenSyncField-v0`` side by side, and is not told which it has. It sees the certified set
    through the filter ``"certificate"``, and brings the shield to an env that has none. With other
    machine data or limits it is as safe as the shield, but may not close. It needs a real machine
    and at least three PMUs, and has no options.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.

    Attributes:
        network: The trained network. Its ``metadata["training"]`` records how it was trained.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, Network.load(WEIGHTS / "ppo-field.npz"))
