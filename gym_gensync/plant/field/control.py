"""How a governor or an exciter declares its parameters."""

from types import ModuleType
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from gym_gensync.validation import Frozen, Number

SHORTEST_LAG_S = 0.001
Lag = Annotated[Number, Field(ge=SHORTEST_LAG_S, le=1000)]
"""A time constant that an equation divides by. Give 0.001 for one that a data sheet leaves at 0."""
Lead = Annotated[Number, Field(ge=0, le=1000)]
"""A time constant that may be 0."""
Gain = Annotated[Number, Field(gt=0, le=10_000)]
Droop = Annotated[Number, Field(ge=0.001, le=1)]
Damping = Annotated[Number, Field(ge=0, le=10)]
Limit = Annotated[Number, Field(ge=-100, le=100)]
Fall = Annotated[Number, Field(ge=-10_000, lt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Switch = Annotated[Number, Field(ge=0, le=1, multiple_of=1)]
DeadTime = Annotated[Number, Field(ge=0, le=0.5)]


class Control(Frozen):
    """The parameters of a governor or an exciter."""

    equations: ClassVar[ModuleType]
    """The module with the control's ``State``, and its ``settle``, ``rates`` and ``limit``."""
    limits: ClassVar[tuple[str, str]]
    """The names of the two parameters that are the lower and the upper limit."""
    settings: ClassVar[tuple[str, ...]] = ()
    """The names of further parameters that, like the limits, ``parameter_spread`` does not vary."""
    leads: ClassVar[tuple[tuple[str, str], ...]] = ()
    """The names of each lead and of its lag, where that lag may be 0 if the lead is."""
    first_draw: ClassVar[int] = 100
    """The number of the first parameter's random factor. Stored episodes rest on it."""
    ceiling: ClassVar[str] = ""
    """The parameter to blame if the machine cannot run steadily, unless it is the upper limit."""

    @property
    def hidden_rate(self) -> float:
        """The fastest decay that shows only far from the steady state, in 1/s, or else 0."""
        return 0.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for lead, lag in self.leads:
            if getattr(self, lead) and not getattr(self, lag):
                raise ValueError(f"{lead} needs a {lag} above 0: give it 0.001")
        low, high = self.limits
        if getattr(self, low) >= getattr(self, high):
            raise ValueError(f"{low} must be below {high}")
        return self


class Governor(Control):
    """The parameters of a governor, which holds a real machine's speed to its set point.

    A governor is one module. It has a subclass of this one, whose fields are the parameters, and a
    named tuple ``State`` of floats that begins with ``turned`` and ``speed``. The rate of the first
    is the second. It also has three functions, each decorated with ``@equation``:

    - ``settle(parameters, rotor)`` returns the steady state at the rotor's speed and load.
    - ``rates(elapsed, state, parameters, rotor)`` returns the derivative of a state.
    - ``limit(record, parameters)`` puts a stored state back within its limits after a step.

    Its stability check, its step length and its limits for the certificate all follow from those.
    So does the power at which it settles on a bus, if ``settle`` leaves in ``rotor.reference`` the
    quantity that a steady error moves by that error over ``droop``.
    """

    model: ClassVar[str]
    """The standard name by which ``governor=`` and scenario files choose this governor."""

    @property
    def droop(self) -> float:
        """The share by which the steady speed falls for each pu of load. By default it is ``R``."""
        return float(vars(self)["R"])
