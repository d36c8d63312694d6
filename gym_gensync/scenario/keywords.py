"""Every keyword that the package declares: the parts' own, and the few that belong to no part."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, TypeAdapter, ValidationError, model_validator

from gym_gensync.plant.conditions import DISCLOSED, Needs
from gym_gensync.plant.curves import Curve
from gym_gensync.plant.field.plant import FieldParameters
from gym_gensync.plant.interface import MOST_SLIP_RAD_S
from gym_gensync.plant.paper.parameters import PaperParameters
from gym_gensync.plant.paper.phase_damping import RippleParameters
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.shapes import RandomSpoof, Spoof, as_spoof
from gym_gensync.scenario.told import Told
from gym_gensync.sensors.local_relay import RelayParameters
from gym_gensync.sensors.pmu import PmuParameters
from gym_gensync.sensors.spoof import MOST_SPOOF_RAD
from gym_gensync.sensors.voltmeter import VoltmeterParameters
from gym_gensync.units import WITHIN_A_TURN
from gym_gensync.validation import Number

Shield = bool | Literal["hold"]

_CARRIED = Needs(lambda s: s.spoofed_pmus or s.spoof == s.carried_spoof, "spoofed_pmus above 0")
_ATTACKED = Needs(lambda s: isinstance(s.spoof, Attacker), "an adaptive attacker")


class SpoofParameters(PmuParameters):
    spoof: Annotated[Spoof, PlainValidator(as_spoof), _CARRIED] = RandomSpoof()
    """The false angle that is added to what each spoofed PMU measures, in rad. It is a number, a
    function of time, a ``(times, values)`` pair, a ``RandomSpoof`` or a mapping of its fields, the
    name of one kind of spoof, or a learned ``Attacker`` or its ``.npz`` file.
    """
    attack_bound_rad: Annotated[
        Number, Field(ge=0, le=MOST_SPOOF_RAD), WITHIN_A_TURN, _ATTACKED
    ] = 0.25 * math.pi
    """The largest spoof that an adaptive attacker can apply in either direction, in rad. It does
    not limit other spoofs.
    """
    attack_rate_rad_s: Annotated[Number, Field(ge=0, le=MOST_SLIP_RAD_S), _ATTACKED] = 0.2
    """The fastest that an adaptive attacker can change its spoof, in rad/s. It does not limit other
    spoofs.
    """

    @model_validator(mode="after")
    def _spoof_fits(self) -> Self:
        spoof = self.spoof
        if isinstance(spoof, Attacker) and self.spoofed_pmus not in (0, spoof.captured):
            raise ValueError(
                f"{spoof.source} was trained with spoofed_pmus={spoof.captured}, and not "
                f"{self.spoofed_pmus}"
            )
        if isinstance(spoof, Curve):
            sizes = spoof.values
        elif isinstance(spoof, RandomSpoof):
            sizes = (*spoof.size_rad, *spoof.ripple_rad, *spoof.drift_rad_s)
        else:
            return self
        if max(map(abs, sizes)) > MOST_SPOOF_RAD:
            raise ValueError(f"spoof must lie within ±{MOST_SPOOF_RAD:g} rad")
        return self

    @property
    def carried_spoof(self) -> Spoof:
        """The scenario's ``spoof``, or a spoof of the kind ``"none"`` if no PMU carries it."""
        return self.spoof if self.spoofed_pmus else RandomSpoof(odds="none")

    @property
    def has_decoy(self) -> bool:
        """Whether an episode can draw a spoof of the kind ``"decoy"``."""
        spoof = self.carried_spoof
        return isinstance(spoof, RandomSpoof) and bool(dict(spoof.odds).get("decoy"))


def as_shield(given: Any) -> Shield:
    if isinstance(given, bool) or (isinstance(given, str) and given == "hold"):
        return given  # type: ignore[return-value]
    try:
        return TypeAdapter(bool).validate_python(given)
    except ValidationError:
        raise ValueError(f"expected True, False or 'hold', got {repr(given)[:60]}") from None


class GeneralKeywords(SpoofParameters):
    """The keywords that every plant takes."""

    shield: Annotated[Shield, PlainValidator(as_shield), DISCLOSED] = False
    """Whether a command to close the breaker is ignored unless the certificate holds. The
    certificate is a proof, from the PMUs' readings, that the closure will be safe. With ``"hold"``,
    the setters also stop at the command, so that the proof can use the follower's recent history.
    """
    reward: Literal["shaped", "sparse"] = "shaped"
    """The kind of reward. ``"sparse"`` gives only 1 for a safe closure, −``unsafe_penalty`` for an
    unsafe one, and −1 for a pole slip. ``"shaped"`` also grades the closure and pays for each
    step's progress toward synchronism, so it reveals the true phase and slip.
    """
    unsafe_penalty: Annotated[Number, Field(ge=0, le=1e6)] = 1.0
    """The factor by which the cost of an unsafe closure is multiplied, in both kinds of reward. It
    has no unit, and leaves the verdict and ``info["cost"]`` as they are.
    """
    info: Literal["plain", "numeric"] = "plain"
    """The form of ``info``. With ``"plain"``, a key is there only on the steps to which it applies.
    With ``"numeric"``, every step and reset has the same keys, each a finite NumPy float.
    """
    actions: Literal["continuous", "discrete"] = "continuous"
    """The form of the action. ``"continuous"`` is a ``Box`` within ±1, and ``"discrete"`` is the
    number of one of the env's ``choice_names``.
    """
    observe: Literal["measurements", "state"] = "measurements"
    """What the observation holds. ``"measurements"`` is only what the follower could know, and
    ``"state"`` appends the truth to that.
    """
    after_close: Literal["stop", "run"] = "stop"
    """What follows when the contacts meet. ``"stop"`` ends the episode, and ``"run"`` goes on with
    the follower on the bus. The plant ``"phase_damping"`` cannot run on.
    """
    told: Mapping[str, Any] = Told()
    """The fields for which controllers, filters and the shield are given another value than the
    true one, such as ``{"noise_std_rad": 0.003}``. It can name any field but ``plant``, ``pmus``,
    ``recording``, ``shield``, ``info``, ``actions`` and ``observe``.
    """


class Keywords(
    RelayParameters,
    VoltmeterParameters,
    FieldParameters,
    RippleParameters,
    PaperParameters,
    GeneralKeywords,
):
    """All the keywords that the package declares. They are listed from the last class on."""
