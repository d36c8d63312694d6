"""A real machine's data: its rotor, its governor, its exciter and its two setters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from gym_gensync.plant.data_sheet import Windings
from gym_gensync.plant.field.control import Governor
from gym_gensync.plant.field.governors import GOVERNORS, as_governor
from gym_gensync.plant.field.sexs import Sexs
from gym_gensync.validation import Frozen, Number, named, unknown


def _windings(*values: float) -> Windings:
    return Windings(**dict(zip(Windings.model_fields, values, strict=True)))


# The round rotor is that of ANDES's Kundur case, and the salient one is from its Nordic 44 case.
# The resistances are assumed.
_ROUND = _windings(0.06, 1.8, 0.3, 0.25, 1.7, 0.55, 0.25, 0.0025, 0.03, 0.4, 0.05)
_SALIENT = _windings(0.11077, 0.946, 0.29, 0.23, 0.565, 0.565, 0.23, 0.0025, 0.05, 0.1, 0.1)


class Kind(NamedTuple):
    governor: str
    H: float
    Td0: float
    loss_pu: float
    windings: Windings = _ROUND

    @property
    def defaults(self) -> dict[str, Any]:
        return self._asdict() | {"governor": {}, "reverse_power_pu": self.loss_pu / 2}


# H is from OpenIPSL for the diesel and the hydro, and from Kundur's two-area system for the steam
# turbine, as is its Td0. The diesel's Td0 is that of ``DataSheet``'s source. The rest is assumed.
KINDS = {
    "diesel": Kind("DEGOV1", H=1.07, Td0=3.7, loss_pu=0.1, windings=Windings()),
    "gas": Kind("GAST", H=5.0, Td0=6.0, loss_pu=0.02),
    "steam": Kind("TGOV1", H=6.5, Td0=8.0, loss_pu=0.02),
    "hydro": Kind("HYGOV", H=4.41, Td0=5.0, loss_pu=0.01, windings=_SALIENT),
}


class RealMachine(Frozen):
    """A real generator set: its rotor, its governor, its exciter and its two setters.

    It is the ``machine`` of ``GenSyncField-v0``. The governor regulates the speed, and the exciter
    the voltage. An agent acts only through the setters, which move those two set points. With the
    turbine's torque T and the speed ω in pu, the rotor at no load obeys 2H ω̇ = T − ``loss_pu``.

    Args:
        **fields: A value for any field, by name. What is not given comes from the defaults of the
            ``kind``, which is ``"diesel"`` unless it is given.
    """

    kind: Literal["diesel", "gas", "steam", "hydro"]
    """What drives the generator: ``"diesel"``, ``"gas"``, ``"steam"`` or ``"hydro"``. It chooses
    the defaults of ``H``, ``Td0``, ``loss_pu``, ``windings``, ``reverse_power_pu`` and the
    governor, which is DEGOV1, GAST, TGOV1 or HYGOV.
    """
    H: Annotated[Number, Field(ge=0.05, le=50)]
    """The inertia constant, which is the rotor's energy at nominal speed over the rated power, in
    seconds. The diesel's 1.07 and the hydro unit's 4.41 are from OpenIPSL, the steam turbine's 6.5
    is from Kundur's two-area system, and the gas turbine's 5 is assumed.
    """
    Td0: Annotated[Number, Field(ge=0.05, le=50)]
    """The field winding's open-circuit time constant T′d0, in seconds. The diesel's 3.7 is from the
    source of ``DataSheet``, and the steam turbine's 8 from Kundur's two-area system. The gas
    turbine's 6 and the hydro unit's 5 are assumed.
    """
    loss_pu: Annotated[Number, Field(ge=0, le=1)]
    """The torque that it takes to turn at no load, in pu. With the fuel shut off, nothing else
    brakes the rotor. It is assumed to be 0.1 for the diesel, 0.02 for the gas and steam turbines,
    and 0.01 for the hydro unit.
    """
    governor: Governor
    """The speed's controller and the engine or turbine that it drives, for any ``kind``: a
    ``Governor``, the name of a model such as ``"TGOV1"``, or a mapping of the parameters to change,
    whose key ``model`` can choose another model.
    """
    exciter: Sexs = Sexs()
    """The voltage's controller: a ``Sexs``, or a mapping of the parameters to change."""
    deadband_hz: Annotated[Number, Field(ge=0, le=1)] = 0.036
    """How far the speed can be from its set point, either way, before the governor answers, in Hz.
    There is no step at the band's edges. The default is that of IEEE 1547's tests, taken at second
    hand.
    """
    speed_rate_pu_s: Annotated[Number, Field(ge=1e-5, le=1)] = 0.002
    """How fast the speed's set point moves at a ``governor`` action of 1, in pu/s. Assumed."""
    speed_range_pu: Annotated[Number, Field(gt=0, le=0.2)] = 0.05
    """How far the speed's set point can go from nominal in either direction, in pu. The default is
    that of Kohler's generator sets.
    """
    voltage_rate_pu_s: Annotated[Number, Field(ge=1e-5, le=1)] = 0.01
    """How fast the voltage's set point moves at a ``voltage_setter`` action of 1, in pu/s. Assumed.
    """
    voltage_range_pu: Annotated[Number, Field(gt=0, le=0.5)] = 0.2
    """How far the voltage's set point can go from 1 in either direction, in pu. Assumed."""
    windings: Windings
    """The reactances and the dampers, which matter only from contact on: ``Windings``, or a mapping
    of the fields to change. The turbines have a round rotor from ANDES's Kundur case, the hydro
    unit a salient one from its Nordic 44 case, and the diesel that of ``DataSheet``.
    """
    transformer_pu: Annotated[Number, Field(ge=0, le=1)] = 0.12
    """The reactance between the machine's terminals and the bus, in pu. Assumed."""
    reverse_power_pu: Annotated[Number, Field(gt=0, le=1)]
    """The power that the machine must draw from the bus for its reverse-power relay to pick up, in
    pu. It is assumed to be half of the kind's ``loss_pu``.
    """
    reverse_power_s: Annotated[Number, Field(ge=0, le=1e6)] = 2.0
    """How long it must draw that without a break for the relay to trip it, in seconds. Assumed."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_its_kind(cls, fields: dict[str, Any]) -> dict[str, Any]:
        name = fields.get("kind", "diesel")
        if not isinstance(name, str) or name not in KINDS:
            raise ValueError(unknown("kind", name, KINDS))
        if isinstance(given := fields.get("windings"), Mapping):
            with named("windings"):
                fields = fields | {"windings": KINDS[name].windings.replace(**given)}
        return {"kind": name} | KINDS[name].defaults | fields

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # What an earlier version pickled lacks some fields that depend on the kind.
        fields = state["__dict__"]
        super().__setstate__(state | {"__dict__": KINDS[fields["kind"]].defaults | fields})

    @field_validator("governor", mode="plain")
    @classmethod
    def _governor(cls, given: Any, info: ValidationInfo) -> Governor:
        return as_governor(given, GOVERNORS[KINDS[info.data["kind"]].governor]())

    @property
    def has_usual_governor(self) -> bool:
        """Whether the governor is of the model that the machine's ``kind`` has by default."""
        return self.governor.model == KINDS[self.kind].governor

    def replace(self, /, **changes: Any) -> Self:
        """Return a validated copy with some fields changed.

        Args:
            **changes: The new value of each field to change, by name. A mapping for ``governor``,
                ``exciter`` or ``windings`` changes only what it names. Another ``kind`` starts
                again from that kind's defaults.
        """
        if changes.get("kind", self.kind) != self.kind:
            return type(self)(**changes)
        for part in ("exciter", "windings"):
            if isinstance(given := changes.get(part), Mapping):
                with named(part):
                    changes[part] = getattr(self, part).replace(**given)
        # A file leaves the usual model's name out, and gives all its parameters.
        usual = GOVERNORS[KINDS[self.kind].governor].model_fields.keys()
        if isinstance(given := changes.get("governor"), Mapping) and given.keys() != usual:
            with named("governor"):
                changes["governor"] = as_governor(given, self.governor)
        return super().replace(**changes)


def as_machine(given: Any, current: RealMachine | None = None) -> RealMachine | None:
    """From a kind's name, or from a mapping of what differs from ``current``."""
    if given is None or isinstance(given, RealMachine):
        return given
    if isinstance(given, str):
        return RealMachine(kind=given)
    if not isinstance(given, Mapping):
        raise ValueError(f"expected a kind, a mapping or a RealMachine, got {repr(given)[:60]}")
    return (current or RealMachine()).replace(**{str(name): each for name, each in given.items()})
