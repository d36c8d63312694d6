"""A real machine's data: its rotor, its governor, its exciter and its two setters."""

from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from gym_gensync.plant.field import degov1, gast, hygov, tgov1
from gym_gensync.plant.field.rotor import Control
from gym_gensync.plant.field.sexs import Sexs
from gym_gensync.validation import Frozen, Number, unknown

Governor = degov1.Degov1 | gast.Gast | tgov1.Tgov1 | hygov.Hygov


class Kind(NamedTuple):
    equations: ModuleType
    governor: type[Control]
    H: float
    Td0: float
    loss_pu: float


# H is from OpenIPSL for the diesel and the hydro, and from Kundur's two-area system for the steam
# turbine, as is its Td0. The diesel's Td0 is that of ``DataSheet``'s source. The rest is assumed.
KINDS = {
    "diesel": Kind(degov1, degov1.Degov1, H=1.07, Td0=3.7, loss_pu=0.1),
    "gas": Kind(gast, gast.Gast, H=5.0, Td0=6.0, loss_pu=0.02),
    "steam": Kind(tgov1, tgov1.Tgov1, H=6.5, Td0=8.0, loss_pu=0.02),
    "hydro": Kind(hygov, hygov.Hygov, H=4.41, Td0=5.0, loss_pu=0.01),
}


class RealMachine(Frozen):
    """A generator set. What is not given comes from the defaults of its ``kind``.

    ``governor`` and ``exciter`` can be mappings of the parameters to change.
    """

    kind: Literal["diesel", "gas", "steam", "hydro"]
    """It chooses the governor: DEGOV1, GAST, TGOV1 or HYGOV."""
    H: Annotated[Number, Field(ge=0.05, le=50)]
    """The inertia constant, in seconds."""
    Td0: Annotated[Number, Field(ge=0.05, le=50)]
    """T′d0: the field winding's open-circuit time constant, in seconds."""
    loss_pu: Annotated[Number, Field(ge=0, le=1)]
    """The torque that it takes to turn at no load. With the fuel shut off, nothing else brakes."""
    governor: Governor
    exciter: Sexs = Sexs()
    deadband_hz: Annotated[Number, Field(ge=0, le=1)] = 0.036
    """Each way, on the set point less the speed. The default is that of IEEE 1547's tests."""
    speed_rate_pu_s: Annotated[Number, Field(ge=1e-5, le=1)] = 0.002
    """The speed setter's top rate. Assumed."""
    speed_range_pu: Annotated[Number, Field(gt=0, le=0.2)] = 0.05
    """How far it goes each way, as on Kohler's generator sets."""
    voltage_rate_pu_s: Annotated[Number, Field(ge=1e-5, le=1)] = 0.01
    """The voltage setter's top rate. Assumed, as is its range."""
    voltage_range_pu: Annotated[Number, Field(gt=0, le=0.5)] = 0.2

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_its_kind(cls, fields: dict[str, Any]) -> dict[str, Any]:
        name = fields.get("kind", "diesel")
        if not isinstance(name, str) or name not in KINDS:
            raise ValueError(unknown("kind", name, KINDS))
        _, _, inertia, field_time, loss = KINDS[name]
        usual = {"kind": name, "H": inertia, "Td0": field_time, "loss_pu": loss, "governor": {}}
        return usual | fields

    @field_validator("governor", "exciter", mode="plain")
    @classmethod
    def _control(cls, given: Any, info: ValidationInfo) -> Any:
        model = Sexs if info.field_name == "exciter" else KINDS[info.data["kind"]].governor
        if isinstance(given, Mapping):
            return model(**{str(name): value for name, value in given.items()})
        if not isinstance(given, model):
            raise ValueError(f"expected a {model.__name__} or a mapping, got {repr(given)[:60]}")
        return given

    def replace(self, /, **changes: Any) -> Self:
        """A copy with some parameters changed. Another ``kind`` starts from its own defaults."""
        if changes.get("kind", self.kind) != self.kind:
            return type(self)(**changes)
        for name in ("governor", "exciter"):
            if isinstance(changes.get(name), Mapping):
                changes[name] = dict(getattr(self, name)) | dict(changes[name])
        return type(self)(**(dict(self) | changes))


def as_machine(given: Any, current: RealMachine | None = None) -> RealMachine | None:
    """From a kind's name, or from a mapping of what differs from ``current``."""
    if given is None or isinstance(given, RealMachine):
        return given
    if isinstance(given, str):
        return RealMachine(kind=given)
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a kind, a mapping or a RealMachine, got {repr(given)[:60]}")
    return (current or RealMachine()).replace(**{str(name): each for name, each in given.items()})
