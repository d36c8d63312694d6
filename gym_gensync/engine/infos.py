"""The ``info`` of a step, in each of the three layouts that the adapters return."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Columns, Flags
from gym_gensync.engine.batch import Batch, Indices
from gym_gensync.engine.mixed_batch import MixedBatch
from gym_gensync.engine.outputs import (
    BREAKER_CLOSED,
    COST,
    PHASE_ERROR,
    SHIELD_BLOCKED,
    SLIP,
    SPOOF,
    TIME,
    Outputs,
)
from gym_gensync.sensors.spoof import NONE
from gym_gensync.task.audit import KEY, failed_assumption

_OUTCOMES = np.array(["open", "unsafe", "safe"], object)


Reader = Callable[[str], Any]
"""Gives a field by its name: as an array for some slots, or as a plain number for one."""
Group = tuple[Columns, Indices]
"""Keys that some slots have, with a value for each of those, and the slots."""


def verdicts(batch: Batch, closed: Flags | bool, read: Reader | None = None) -> Columns:
    """What the last step of any episode adds to its info. ``read`` picks the slots, if not all."""
    read = read or batch.field
    safe = read("contact.safe")
    columns = {
        "is_success": safe != 0,
        "outcome": _OUTCOMES[closed + safe],
        "meets_paper_rule": read("contact.meets_paper_rule") != 0,
        "pole_slipped": read("grid.out_of_step") != 0,
    }
    if batch.trip_info:
        columns[batch.trip_info] = read("grid.tripped") != 0
    if batch.spoofed_infos:
        has_spoof = read("spoof.kind") != NONE
        for name, field in batch.spoofed_infos.items():
            columns[name] = (read(field) != 0) & has_spoof
    return columns


def contacts(batch: Batch, read: Reader | None = None) -> Columns:
    """What it adds if the breaker closed."""
    read = read or batch.field
    return {name: read(field) for name, field in batch.closure_infos.items()}


def failed_assumptions(batch: MixedBatch, out: Outputs) -> Group:
    """For each slot that has just closed unsafely, why a certificate would have been wrong."""
    causes = np.empty(batch.size, object)
    for runner, rows, slots in batch.whereabouts():
        is_unsafe = out.values[COST, slots] > 0
        for row, slot in zip(rows[is_unsafe].tolist(), slots[is_unsafe].tolist(), strict=True):
            causes[slot] = failed_assumption(runner.scenario, functools.partial(runner.item, row))
    slots = out.values[COST].nonzero()[0]
    return {KEY: causes[slots]}, slots


@functools.lru_cache(4)
def _no_costs(size: int) -> bytes:
    """Comparing bytes takes a fifth of the time of ``any``."""
    return np.zeros(size).tobytes()


def shield_failures(batch: Any, out: Outputs, shown: Flags | None = None) -> list[Group]:
    """The same behind the shield, if there are any. Each env warns once of each assumption."""
    costs = out.values[COST]
    if not batch.scenario.shield or costs.tobytes() == _no_costs(len(costs)):
        return []
    columns, slots = failed_assumptions(batch, out)
    for cause, slot in zip(columns[KEY].tolist(), slots.tolist(), strict=True):
        if cause not in batch.warned_of:
            batch.warned_of.add(cause)
            time, phase, slip = out.values[[TIME, PHASE_ERROR, SLIP], slot]
            warnings.warn(
                f"the shield allowed an unsafe closure, at {time:.3f} s, {phase:.3g} rad and "
                f"{slip:.3g} rad/s. An assumption failed: {cause}. This env will not warn of it "
                "again",
                stacklevel=4,
            )
    kept = slice(None) if shown is None else shown[slots]
    return [({KEY: columns[KEY][kept]}, slots[kept])]


def for_attacker(info: dict[str, Any]) -> dict[str, Any]:
    """A copy of an info in any layout, in which success is an unsafe closure."""
    if "is_unsafe" in info:
        return info | {"is_success": info["is_unsafe"].copy()}
    return info | ({"is_success": info["outcome"] == "unsafe"} if "outcome" in info else {})


def _running(batch: Batch, out: Outputs) -> Columns:
    _, values, flags = out
    columns: Columns = {name: values[row] for row, name in enumerate(batch.info_names, 1)}
    columns["breaker_closed"] = flags[BREAKER_CLOSED]
    if len(flags) > SHIELD_BLOCKED:
        columns["shield_blocked"] = flags[SHIELD_BLOCKED]
    return columns


def _ending(batch: Batch, out: Outputs, ended: Flags | None) -> list[Group]:
    if ended is None:
        return []
    slots = ended.nonzero()[0]
    closed, read = out.flags[BREAKER_CLOSED][slots], batch.reader(slots)
    groups = [(verdicts(batch, closed, read), slots)]
    if 0 < (closures := np.count_nonzero(closed)) < len(slots):
        slots = slots[closed]
        read = batch.reader(slots)
    return [*groups, (contacts(batch, read), slots)] if closures else groups


_numeric_names: dict[Any, tuple[str, ...]] = {}


def _as_numbers(columns: Columns) -> Columns:
    named = ((name, column) for name, column in columns.items() if name != "outcome")
    return dict(named) | (
        {"is_unsafe": columns["outcome"] == "unsafe"} if "outcome" in columns else {}
    )


def numeric_info(batch: Batch, out: Outputs, ended: Flags | None) -> tuple[tuple[str, ...], Array]:
    """Every key that a step can have, and a row of values for each, with 0 where it has none."""
    kind = (batch.info_names, batch.scenario.shield, *batch.spoofed_infos, batch.parts)
    if (names := _numeric_names.get(kind)) is None:
        ending = verdicts(batch, np.zeros(batch.size, np.bool_)) | contacts(batch)
        names = _numeric_names[kind] = (*_running(batch, out), *_as_numbers(ending))
    table, values = np.zeros((len(names), out.values.shape[1])), len(batch.info_names)
    flags = out.flags[BREAKER_CLOSED:]
    table[:values], table[values : values + len(flags)] = out.values[1:], flags
    for columns, slots in _ending(batch, out, ended):
        for name, column in _as_numbers(columns).items():
            table[names.index(name), slots] = column
    return names, table


@functools.lru_cache(4)
def _all_true(keys: int, size: int) -> Flags:
    """A copy of it is quicker than a new one."""
    return np.ones((keys, size), np.bool_)


def _usual_vector_info(out: Outputs) -> dict[str, Any]:
    """The keys that every scenario has. Spelling them out saves a quarter of a small step."""
    _, values, flags = out
    masks = _all_true(6, values.shape[1]).copy()
    return {
        "time_s": values[TIME],
        "phase_error_rad": values[PHASE_ERROR],
        "slip_rad_s": values[SLIP],
        "spoof_rad": values[SPOOF],
        "cost": values[COST],
        "breaker_closed": flags[BREAKER_CLOSED],
        "_time_s": masks[0],
        "_phase_error_rad": masks[1],
        "_slip_rad_s": masks[2],
        "_spoof_rad": masks[3],
        "_cost": masks[4],
        "_breaker_closed": masks[5],
    }


def vector_info(
    batch: Batch, out: Outputs, shown: Flags | None = None, ended: Flags | None = None
) -> dict[str, Any]:
    """Gymnasium's layout: an array and a mask for each key, for the ``shown`` slots or all."""
    info: dict[str, Any]
    if shown is None and batch.has_usual_info:
        info = _usual_vector_info(out)
        return info if ended is None else _add_groups(info, _ending(batch, out, ended), batch.size)
    groups = shield_failures(batch, out, shown)
    if batch.scenario.info == "numeric":
        info, groups = dict(zip(*numeric_info(batch, out, ended), strict=True)), []
    else:
        info, groups = _running(batch, out), _ending(batch, out, ended) + groups
    if shown is None:
        masks = _all_true(len(info), batch.size).copy()
        for row, name in enumerate(_mask_names(tuple(info))):
            info[name] = masks[row]
    else:
        slots = shown.nonzero()[0]
        groups, info = [({name: info[name][slots] for name in info}, slots), *groups], {}
    return _add_groups(info, groups, batch.size)


@functools.cache
def _mask_names(names: tuple[str, ...]) -> list[str]:
    return [f"_{name}" for name in names]


def _add_groups(info: dict[str, Any], groups: list[Group], size: int) -> dict[str, Any]:
    for columns, slots in groups:
        mask = np.zeros(size, np.bool_)
        mask[slots] = True
        for name, column in columns.items():
            blank = np.empty if column.dtype.hasobject else np.zeros  # None, or 0.
            info[name] = whole = blank(size, column.dtype)
            whole[slots], info["_" + name] = column, mask.copy()
    return info


def slot_infos(batch: Batch, out: Outputs, ended: Flags | None = None) -> list[dict[str, Any]]:
    """One dictionary for each slot."""
    failures = shield_failures(batch, out)
    if batch.scenario.info == "numeric":
        names, table = numeric_info(batch, out, ended)
        return [dict(zip(names, row, strict=False)) for row in table.T]
    columns = _running(batch, out)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    infos = [dict(zip(columns, row, strict=False)) for row in rows]
    for columns, slots in _ending(batch, out, ended) + failures:
        ending = [infos[slot] for slot in slots.tolist()]
        for name, column in columns.items():
            for info, value in zip(ending, column.tolist(), strict=True):
                info[name] = value
    return infos
