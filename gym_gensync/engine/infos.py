"""The ``info`` of a step, in each of the three layouts that the adapters return."""

import functools
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Columns, Flags
from gym_gensync.engine.batch import Batch
from gym_gensync.engine.outputs import BREAKER_CLOSED, SHIELD_BLOCKED, Outputs
from gym_gensync.sensors.spoof import NONE

_OUTCOMES = np.array(["open", "unsafe", "safe"], object)
_AT_CONTACT = {
    "contact_time_s": "contact.time",
    "contact_phase_error_rad": "contact.phase_error",
    "contact_slip_rad_s": "contact.slip",
}
_AFTER_CONTACT = {
    "peak_bus_speed_rad_s": "contact.peak_bus_speed",
    "peak_power_pu": "contact.peak_power",
}


def verdicts(batch: Batch, closed: Flags) -> Columns:
    """What the last step of any episode adds to its info."""
    safe, pmus = batch.field("contact.safe"), batch.scenario.pmus
    numbers = range(1, pmus + 1) if pmus > 1 else ()
    return {
        "is_success": safe != 0,
        "outcome": _OUTCOMES[closed + safe],
        "meets_paper_rule": batch.field("contact.meets_paper_rule") != 0,
        "pole_slipped": batch.field("grid.out_of_step") != 0,
    } | {f"pmu_{number}_spoofed": _is_spoofed(batch, number) for number in numbers}


def _is_spoofed(batch: Batch, number: int) -> Flags:
    return (batch.field(f"{number}.pmu.spoofed") != 0) & (batch.field("spoof.kind") != NONE)


def contacts(batch: Batch) -> Columns:
    """What it adds if the breaker closed."""
    fields = _AT_CONTACT | (_AFTER_CONTACT if batch.scenario.after_close == "run" else {})
    if batch.scenario.voltage_limits_pu:
        fields["contact_voltage_error_pu"] = "grid.voltage_error"
    return {name: batch.field(field) for name, field in fields.items()}


def for_attacker(info: dict[str, Any]) -> dict[str, Any]:
    """A copy of an info in any layout, in which success is an unsafe closure."""
    if "is_unsafe" in info:
        return info | {"is_success": info["is_unsafe"].copy()}
    return info | ({"is_success": info["outcome"] == "unsafe"} if "outcome" in info else {})


def _running(batch: Batch, out: Outputs) -> Columns:
    columns: Columns = dict(zip(batch.info_names, out.values[1:], strict=True))
    columns["breaker_closed"] = out.flags[BREAKER_CLOSED]
    if batch.scenario.shield:
        columns["shield_blocked"] = out.flags[SHIELD_BLOCKED]
    return columns


def _ending(batch: Batch, out: Outputs, ended: Flags) -> list[tuple[Columns, Flags]]:
    closed = out.flags[BREAKER_CLOSED]
    groups = [(verdicts(batch, closed), ended)]
    if (ended & closed).any():
        groups.append((contacts(batch), ended & closed))
    return groups


_numeric_names: dict[Any, tuple[str, ...]] = {}


def _as_numbers(columns: Columns) -> Columns:
    named = ((name, column) for name, column in columns.items() if name != "outcome")
    return dict(named) | (
        {"is_unsafe": columns["outcome"] == "unsafe"} if "outcome" in columns else {}
    )


def numeric_info(batch: Batch, out: Outputs, ended: Flags | None) -> tuple[tuple[str, ...], Array]:
    """Every key that a step can have, and a row of values for each, with 0 where it has none."""
    kind = (batch.info_names, batch.scenario.shield, batch.scenario.pmus)
    if (names := _numeric_names.get(kind)) is None:
        ending = verdicts(batch, np.zeros(batch.size, np.bool_)) | contacts(batch)
        names = _numeric_names[kind] = (*_running(batch, out), *_as_numbers(ending))
    table, values = np.zeros((len(names), out.values.shape[1])), len(batch.info_names)
    flags = out.flags[BREAKER_CLOSED:]
    table[:values], table[values : values + len(flags)] = out.values[1:], flags
    for columns, mask in [] if ended is None else _ending(batch, out, ended):
        for name, column in _as_numbers(columns).items():
            np.copyto(table[names.index(name)], column, where=mask)
    return names, table


@functools.cache
def _mask_names(names: tuple[str, ...]) -> list[str]:
    return [f"_{name}" for name in names]


def vector_info(
    batch: Batch, out: Outputs, shown: Flags | None = None, ended: Flags | None = None
) -> dict[str, Any]:
    """Gymnasium's layout: an array and a mask for each key, for the ``shown`` slots or all."""
    info: dict[str, Any]
    if batch.scenario.info == "numeric":
        info, groups = dict(zip(*numeric_info(batch, out, ended), strict=True)), []
    else:
        info, groups = _running(batch, out), [] if ended is None else _ending(batch, out, ended)
    if shown is None:
        masks = np.empty((len(info), batch.size), np.bool_)
        masks.fill(True)
        info.update(zip(_mask_names(tuple(info)), masks, strict=True))
    else:
        groups, info = [(info, shown), *groups], {}
    for columns, mask in groups:
        for name, column in columns.items():
            blank: Any = None if column.dtype == object else column.dtype.type(0)
            info[name], info[f"_{name}"] = np.where(mask, column, blank), mask.copy()
    return info


def slot_infos(batch: Batch, out: Outputs, ended: Flags | None = None) -> list[dict[str, Any]]:
    """One dictionary for each slot."""
    if batch.scenario.info == "numeric":
        names, table = numeric_info(batch, out, ended)
        return [dict(zip(names, row, strict=False)) for row in table.T]
    columns = _running(batch, out)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    infos = [dict(zip(columns, row, strict=False)) for row in rows]
    for columns, mask in [] if ended is None else _ending(batch, out, ended):
        slots = np.flatnonzero(mask).tolist()
        for name, column in columns.items():
            for slot, value in zip(slots, column[mask].tolist(), strict=True):
                infos[slot][name] = value
    return infos
