"""What a sensor declares."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gym_gensync.compiled.records import Room
from gym_gensync.plant.conditions import Parameters
from gym_gensync.plant.interface import Entry


class Start(NamedTuple):
    """What a sensor is told as an episode begins."""

    stream: np.uint64
    """The episode's own random stream."""
    spoof: float
    """What the spoof adds to the first angle, and next to the bus's speed before that."""
    spoof_rate: float


class Proof(NamedTuple):
    """What the sensors so far prove of a closure that is commanded now. Each can narrow it."""

    phase_rad: float
    """The middle of the range that holds the true phase error until contact, in rad."""
    phase_radius_rad: float
    """The radius of that range, in rad. It is infinite while nothing is proved."""
    slip_rad_s: float
    """The middle of the range that holds the true slip until contact, in rad/s."""
    slip_radius_rad_s: float
    """The radius of that range, in rad/s. It is infinite while nothing is proved."""
    rest_holds: bool
    """Whether every condition besides the phase and the slip is met."""


class Obstacle(NamedTuple):
    """The doubt that the certificate is left with at best, against one of its limits."""

    share: float
    """The doubt as a share of the limit, with no unit. Above 1, the certificate can never hold."""
    text: str
    """What to tell the user in that case."""


class Wiring(NamedTuple):
    """Where a sensor's outputs come from: each is a float of the slot, by its dotted name."""

    observations: Mapping[Entry, str] = {}
    """The entries that the sensor appends to the observation. The PMUs write theirs themselves."""
    truths: Mapping[Entry, str] = {}
    """The entries that it appends to the truth of ``observe="state"``."""
    infos: Mapping[str, str] = {}
    """The keys that it adds to the info of every step."""
    closure_infos: Mapping[str, str] = {}
    """The keys that it adds to the last info, if the breaker closed."""
    spoofed_infos: Mapping[str, str] = {}
    """The keys of the last info that are true if their field is set and the episode had a spoof."""


@dataclass(frozen=True)
class Sensor:
    """An instrument that the follower reads. A sensor is one module, with a subclass of this class.

    The module has the records ``State`` and ``Constants``, which are classes whose annotations are
    ``float``, ``int`` or ``np.uint64``. For a sensor named ``meter``, compiled code finds them as
    ``slot.meter`` and ``settings.meter``, and the truth in ``slot.grid``. Each ``np.uint64`` of the
    state is a random stream, which is seeded by its name. Any of these functions may follow, each
    decorated with ``@equation``:

    - ``draw(slot, settings, start)`` draws what is fixed for an episode.
    - ``switch_on(slot, settings, start)`` takes the first reading, once the follower is placed.
    - ``measure(block, settings)`` takes a step's readings, with ``for slot in block``. It must
      leave a slot alone that is not ``running``.
    - ``permits(slot, settings)`` returns whether a command to close the breaker may take effect.

    To add to the certificate, the module has a record ``Margins``, found as ``margins.meter``, and
    these two, which see only observations. ``kept`` is their memory, an array of floats.

    - ``follow(kept, observation, margins, starts)`` takes in one observation.
    - ``narrow(proof, kept, margins)`` returns a ``Proof`` that holds what this sensor adds.
    """

    name: ClassVar[str]
    """The sensor's name. The keyword of that name fits it, when its value is true."""
    equations: ClassVar[ModuleType]
    """The module with the sensor's records and compiled functions."""
    parameters: ClassVar[type[Parameters]]
    """The sensor's keywords. Among them is its name, which must be off by default."""
    actions: ClassVar[tuple[str, ...]] = ()
    """The entries that it appends to the action. Each goes to the ``State`` field of its name."""
    observations: ClassVar[tuple[Entry, ...]] = ()
    """The entries that it appends to the observation, each from the ``State`` field of its name."""

    def wiring(self, scenario: Any) -> Wiring:
        """Say where the sensor's outputs come from. By default they are its ``observations``.

        Args:
            scenario: The scenario to simulate.
        """
        return Wiring({entry: f"{self.name}.{entry.name}" for entry in self.observations})

    def constants(self, scenario: Any, room: Room) -> dict[str, Any]:
        """Return the fields of ``Constants``. Any that is left out is the keyword of its name.

        Args:
            scenario: The scenario to simulate.
            room: The slot's memory. ``room.reserve(n)`` adds n words, and returns their place.
        """
        return {}

    def pinned_streams(self, scenario: Any) -> dict[str, int]:
        """Return the streams that ``draw`` seeds itself, each with its number in a redraw.

        Args:
            scenario: The scenario to simulate.
        """
        return {}

    def design_data(self, scenario: Any) -> dict[str, Any]:
        """Return each disclosed keyword that controllers are to be told in another form.

        Args:
            scenario: The scenario that controllers are designed for.
        """
        return {}

    def margins(self, nominal: Any, room: Room) -> dict[str, Any]:
        """Return the fields of ``Margins``. Any that is left out is that of ``nominal``.

        Args:
            nominal: The design data, which is all that the certificate may know.
            room: The array ``kept``. ``room.reserve(n)`` adds n floats, and returns their place.
        """
        return {}

    def obstacles(self, nominal: Any, margins: Any) -> dict[str, Obstacle]:
        """Return the least doubt that this sensor can leave, by the keyword of each limit.

        A user is warned of any that exceeds its limit. A later sensor's replaces an earlier one's.

        Args:
            nominal: The design data.
            margins: Every sensor's margins, as the compiled functions find them.
        """
        return {}
