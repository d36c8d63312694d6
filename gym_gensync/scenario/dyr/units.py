"""One unit's records as a ``RealMachine``, with a note of each change that this took.

Study data describe a machine under load, and ours must run with none.
"""

import functools
from typing import Any, NamedTuple

from gym_gensync.plant.field.control import SHORTEST_LAG_S, Control
from gym_gensync.plant.field.governors import GOVERNORS
from gym_gensync.plant.field.governors.ggov1 import Ggov1
from gym_gensync.plant.field.machines import KINDS, RealMachine
from gym_gensync.plant.field.response import loops_of
from gym_gensync.plant.field.sexs import Sexs
from gym_gensync.scenario.dyr.records import Record
from gym_gensync.scenario.presets import PRESETS
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.validation import named

GENERATORS = {
    "GENROU": "Td0 T''do T'qo T''qo H D Xd Xq X'd X'q X''d Xl S1.0 S1.2",
    "GENSAL": "Td0 T''do T''qo H D Xd Xq X'd X''d Xl S1.0 S1.2",
    "GENCLS": "H D",
}
"""The names of each model's values, in the file's order."""
_GOVERNORS = {
    "DEGOV1": ("diesel", "droop_control T1 T2 T3 K T4 T5 T6 TD TMAX TMIN DROOP TE"),
    "GAST": ("gas", "R T1 T2 T3 AT KT VMAX VMIN Dturb"),
    "GGOV1": (
        "gas",
        "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb "
        "Tc Teng Tfload Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup "
        "Rdown",
    ),
    "HYGOV": ("hydro", "R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL"),
    "IEEEG1": ("steam", "JBUS _ K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"),
    "IEESGO": ("steam", "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"),
    "TGOV1": ("steam", "R T1 VMAX VMIN T2 T3 Dt"),
}
"""The same, after the kind of machine that the model stands for."""
_EXCITERS = {"SEXS": "TA_TB TB K TE EMIN EMAX"}
USED = {*GENERATORS, *_GOVERNORS, *_EXCITERS}
_WINDINGS = {
    "leakage_reactance_pu": "Xl",
    "d_reactance_pu": "Xd",
    "d_transient_reactance_pu": "X'd",
    "d_subtransient_reactance_pu": "X''d",
    "q_reactance_pu": "Xq",
    "q_transient_reactance_pu": "X'q",
    "q_subtransient_reactance_pu": "X''d",
    "d_subtransient_time_s": "T''do",
    "q_transient_time_s": "T'qo",
    "q_subtransient_time_s": "T''qo",
}
_LEFT_OUT = {
    "D": "it stands for the damping of loads, and the dampers are simulated",
    "Kimw": "the megawatt controller is off until the unit is loaded",
    "Trate": "the turbine's rating is taken to be the generator's",
    "db": "the machine's deadband_hz takes its place",
}
# A reactance that is out of order is lowered to this share of the one above it. Assumed.
_BELOW = 0.95
_GAIN_SHARES = (1.0, 1 / 2, 1 / 4)


@functools.cache
def default_site() -> Scenario:
    """The scenario in which a unit is meant to run."""
    return PRESETS["GenSyncField-v0"]()


class Unit(NamedTuple):
    machine: RealMachine
    changes: tuple[str, ...]


class Values(dict[str, float]):
    """A record's values, which tell ``notes`` of each change."""

    def __init__(self, record: Record, names: str, notes: list[str]) -> None:
        super().__init__(record.values(names.split()))
        self.model, self.notes = record.model, notes
        for name in (name for name in _LEFT_OUT if self.get(name)):
            notes.append(f"{self.model}'s {name} of {self[name]:g} is left out: {_LEFT_OUT[name]}")

    def change(self, name: str, value: float, why: str) -> None:
        self.notes.append(_change(self.model, name, self[name], value, why))
        self[name] = value


def is_unit(records: list[Record]) -> bool:
    """Whether they are of a synchronous machine, and not of a wind farm or a load, say."""
    return any(own.model in USED or own.model.startswith("GEN") for own in records)


def unit_of(records: list[Record]) -> Unit:
    """A ``ValueError`` says why there is none, and names the line."""
    generator, governor, exciter = (_one(records, of) for of in (GENERATORS, _GOVERNORS, _EXCITERS))
    others = ", ".join(own.model for own in records if own.model not in USED)
    beside = f" It has {others}, which we do not model." if others else ""
    if not generator:
        raise ValueError(f"add a record of {', '.join(GENERATORS)} for it.{beside}")
    notes: list[str] = []
    fields: dict[str, Any] = {"kind": _GOVERNORS[governor.model][0] if governor else "steam"}
    if governor:
        with named(str(governor)):
            values = Values(governor, _GOVERNORS[governor.model][1], notes)
            fields["governor"] = _control(GOVERNORS[governor.model], _for_one_machine(values))
    elif generator.model == "GENCLS" and len(records) == 1:
        notes.append("the default TGOV1 is its governor: the file gives nothing but its inertia")
    else:
        raise ValueError(f"add a governor for it, which is one of {', '.join(_GOVERNORS)}.{beside}")
    if exciter:
        with named(str(exciter)):
            fields["exciter"] = _control(Sexs, Values(exciter, _EXCITERS["SEXS"], notes))
    else:
        lacking = f"we do not model {others}" if others else "the file gives none"
        notes.append(f"the default SEXS is its exciter: {lacking}")
    with named(str(generator)):
        values = Values(generator, GENERATORS[generator.model], notes)
        machine = RealMachine(**fields | _generator(values, fields["kind"]))
    return Unit(_with_idling_gains(machine, notes), tuple(notes))


def _with_idling_gains(machine: RealMachine, notes: list[str]) -> RealMachine:
    """On a grid, a PID governor's gains can be too high for the machine by itself.

    Real governors therefore have a second set for an open breaker, which the file lacks. Lower
    gains leave the droop as it is. The integral one falls faster, since it takes damping away.
    """
    if not isinstance(given := machine.governor, Ggov1):
        return machine
    for share in _GAIN_SHARES:
        gains = {"Kpgov": share * given.Kpgov, "Kigov": share**3 * given.Kigov}
        tried = machine.replace(governor=gains) if share < 1 else machine
        if loops_of(tried, default_site().parameter_spread)[0].is_stable:
            why = "the machine would be unstable with its breaker open"
            notes += [
                _change("GGOV1", name, getattr(given, name), gain, why)
                for name, gain in gains.items()
                if share < 1
            ]
            return tried
    return machine


def _change(model: str, name: str, before: float, after: float, why: str) -> str:
    return f"{model}'s {name} goes from {before:g} to {after:.4g}: {why}"


def _one(records: list[Record], models: dict[str, Any]) -> Record | None:
    found = [own for own in records if own.model in models]
    if len(found) > 1:
        raise ValueError(f"it has both {found[0]} and {found[1]}: remove one")
    return found[0] if found else None


def _for_one_machine(values: Values) -> Values:
    """Undo what a study does to a governor that a machine by itself could not run with."""
    if values.get("JBUS"):
        raise ValueError(
            "its turbine also drives a second generator, and we model one shaft: set JBUS to 0, "
            "and put all of this generator's power in K1, K3, K5 and K7"
        )
    if values.model == "IEEEG1":
        for name in (name for name in ("K2", "K4", "K6", "K8") if values[name]):
            values.change(name, 0.0, "it drives a second generator, and there is none")
    gain = {"IEEEG1": "K", "IEESGO": "K1"}.get(values.model)
    if gain and values[gain] == 0:
        usual = GOVERNORS[values.model].model_fields[gain].default
        values.change(gain, usual, "a blocked governor could not hold the speed at no load")
    return values


def _control(model: type[Control], values: Values) -> Control:
    fields, floor = model.model_fields, model.limits[0]
    needed = {lag for lead, lag in model.leads if values[lead]}
    for name, field in fields.items():
        is_lag = any(getattr(own, "ge", 0) == SHORTEST_LAG_S for own in field.metadata)
        if name[0] == "T" and (is_lag or name in needed) and 0 <= values[name] < SHORTEST_LAG_S:
            values.change(name, SHORTEST_LAG_S, "an equation divides by it")
    shut = max(fields[floor].default, 0.0)
    if shut < values[floor] < values[model.limits[1]]:
        values.change(floor, shut, "the floor is for a loaded machine")
    elif values[floor] < shut and shut > 0:
        values.change(floor, shut, "the head of water is the flow over the opening, squared")
    return model(**{name: values[name] for name in fields})


def _generator(values: Values, kind: str) -> dict[str, Any]:
    if "Td0" not in values:
        values.notes.append(f"Td0 and the windings are those of a {kind} unit: GENCLS has none")
        return {"H": values["H"]}
    usual = KINDS[kind].windings
    # A salient rotor has no transient winding on its q axis.
    values |= {"X'q": values["Xq"], "T'qo": usual.q_transient_time_s} | values
    for name, above, share in (
        *(("Xq", "Xd", 1.0), ("X'd", "Xd", 1.0), ("X'q", "Xq", 1.0)),
        *(("X''d", "X'd", _BELOW), ("X''d", "X'q", _BELOW), ("Xl", "X''d", _BELOW)),
    ):
        if values[name] > values[above] or (values[name] == values[above] and share < 1):
            values.change(name, share * values[above], f"it cannot reach past {above}")
    for name in (name for name in values if name[:2] == "T'" and values[name] == 0):
        values.change(name, SHORTEST_LAG_S, "an equation divides by it")
    windings = {name: values[own] for name, own in _WINDINGS.items()}
    return {"H": values["H"], "Td0": values["Td0"], "windings": windings}
